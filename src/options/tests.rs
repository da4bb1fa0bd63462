//! Tests of the declarations.

use super::declaration::{check_ranges, declare_options, flag};
use super::range::COUNT;
use super::*;

declare_options! {
    pub struct NewOptions {
        /// Repeats.
        pub repeats: usize = 3 => flag("Test").range(COUNT);
        /// A window.
        pub window: Option<Crop> = None => flag("Test").name("crop");
        /// A limit.
        pub limit: Option<u64> = None => flag("Test").kind(ValueKind::Bytes).not_in_identity();
    }
}

fn new_options(texts: &[(&'static str, &str)]) -> dcsc_base::Result<NewOptions> {
    let values = texts.iter().map(|&(name, text)| (name, Value::Text(text.into()))).collect();
    NewOptions::from_arguments(&Arguments { command: "learn".into(), values })
}

#[test]
fn a_declaration_gives_a_parser_a_range_check_and_an_identity() {
    let options = new_options(&[("crop", "8x4"), ("limit", "1.5 GiB")]).unwrap();
    assert_eq!(options.limit, Some(3 << 29));
    // A default is stored as its value, so a later change of the default is noticed.
    assert_eq!(identity(&options), [("repeats", "3".into()), ("crop", "8x4".into())].into());
    let error = check_ranges(&new_options(&[("repeats", "0")]).unwrap()).unwrap_err();
    assert_eq!(error.to_string(), "`repeats` must be a whole number of at least 1, not 0");
    let error = new_options(&[("repeats", "-1")]).unwrap_err();
    assert_eq!(error.to_string(), "`repeats=-1`: give a whole number of at least 1");
}

#[test]
fn sizes_of_memory_have_binary_units() {
    for (text, bytes) in [("2G", 2 << 30), ("500mb", 500 << 20), ("3000000", 3_000_000)] {
        assert_eq!(parse_bytes(text).unwrap(), bytes);
    }
    assert!(["", "G", "2", "-1G", "2X", "2GG", "nan", "2,5G"].iter().all(|text| parse_bytes(text).is_err()));
}

#[test]
fn a_resumed_run_may_change_the_device_and_the_limits() {
    let texts = identity(&LearnOptions::default());
    let may_change =
        "device adapter precision coder tolerance max_iterations time_limit target_objective max_memory epochs stream";
    assert!(may_change.split(' ').all(|name| !texts.contains_key(name)));
    assert!(["seed", "schedule", "rank", "batch_size"].iter().all(|name| texts.contains_key(name)));
}
