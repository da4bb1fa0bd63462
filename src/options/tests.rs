//! Tests of the declarations, and of the texts that checkpoints store.

use std::collections::BTreeMap;

use super::declaration::{Declaration, Declared, Flag, ValueKind, check_ranges, declare_options, identity_entries};
use super::range::COUNT;
use super::*;
use crate::model::Coder;
use crate::model::{Boundary, Precision, Schedule};

/// Asserts that `identity` has the `expected` entries, and that any other entry reads like an absent key.
fn assert_identity(mut identity: BTreeMap<String, String>, expected: &[(&str, &str)]) {
    for (flag, text) in expected {
        assert_eq!(identity.remove(*flag).as_deref(), Some(*text), "{flag}");
    }
    assert!(identity.values().all(|text| text == "none"), "{identity:?}");
}

#[test]
fn the_identity_of_the_defaults_has_the_stored_texts() {
    let expected = [
        ("--boundary", "circular"),
        ("--schedule", "fast"),
        ("--rho", "none"),
        ("--l2-weight", "0"),
        ("--group-weight", "0"),
        ("--non-negative-codes", "off"),
        ("--non-negative-filters", "off"),
        ("--zero-mean-filters", "off"),
        ("--batch-size", "none"),
        ("--update", "none"),
        ("--seed", "0"),
    ];
    assert_identity(LearnOptions::default().identity(), &expected);
}

#[test]
fn the_identity_of_other_values_has_the_stored_texts() {
    let solve = SolveOptions {
        boundary: Boundary::Masked,
        schedule: Schedule::Paper,
        rho: Some(2.0),
        l2_weight: 1e-7,
        group_weight: 0.25,
        non_negative_codes: true,
        ..SolveOptions::default()
    };
    let options = LearnOptions {
        solve,
        non_negative_filters: true,
        zero_mean_filters: true,
        batch_size: Some(8),
        update: true,
        seed: u64::MAX,
        ..LearnOptions::default()
    };
    let expected = [
        ("--boundary", "masked"),
        ("--schedule", "paper"),
        ("--rho", "2"),
        ("--l2-weight", "0.0000001"),
        ("--group-weight", "0.25"),
        ("--non-negative-codes", "on"),
        ("--non-negative-filters", "on"),
        ("--zero-mean-filters", "on"),
        ("--batch-size", "8"),
        ("--update", "on"),
        ("--seed", "18446744073709551615"),
    ];
    assert_identity(options.identity(), &expected);
}

#[test]
fn a_resumed_run_may_change_the_device_and_the_limits() {
    let solve = SolveOptions {
        device: DeviceOptions { kind: DeviceKind::Cpu, adapter: Some("0".into()), precision: Precision::F64 },
        coder: Coder::Admm,
        tolerance: 0.0,
        max_iterations: Some(1),
        time_limit: Some(1.0),
        target_objective: Some(1.0),
        max_memory: Some(1 << 30),
        ..SolveOptions::default()
    };
    let options = LearnOptions { solve, epochs: Some(2), stream: Some(2), ..LearnOptions::default() };
    assert_eq!(options.identity(), LearnOptions::default().identity());
}

declare_options! {
    pub struct NewOptions {
        pub is_enabled: bool = false => Flag::new("--enable", "Test");
        pub step_size: f64 = 0.5 => Flag::new("--step-size", "Test");
        pub repeats: usize = 3 => Flag::new("--repeats", "Test").range(COUNT);
        pub window: Crop = Crop::Auto => Flag::new("--window", "Test");
    }
}

fn new_options(texts: [&str; 4]) -> NewOptions {
    let mut options = NewOptions::default();
    for (declaration, text) in NewOptions::declarations().iter().zip(texts) {
        declaration.set(&mut options, text).unwrap();
    }
    options
}

#[test]
fn a_new_option_is_none_in_the_identity_only_at_its_default() {
    let texts = |options: NewOptions| identity_entries(&options).map(|(_, text)| text).collect::<Vec<_>>();
    assert_eq!(texts(NewOptions::default()), ["none"; 4]);
    assert_eq!(texts(new_options(["on", "0", "4", "none"])), ["on", "0", "4", "set to none"]);
}

#[test]
fn a_new_option_gets_a_keyword_and_a_range_check() {
    assert_eq!(NewOptions::declarations()[1].keyword(), "step_size");
    let error = check_ranges(&new_options(["off", "1", "0", "auto"])).unwrap_err();
    assert_eq!(error.to_string(), "--repeats must be a whole number of at least 1, not 0");
}

#[test]
fn every_declaration_has_help_and_a_valid_default() {
    fn check<O: Declared>() {
        check_ranges(&O::default()).unwrap();
        for declaration in O::declarations() {
            let name = declaration.flag.name;
            assert!(name.starts_with("--") && !declaration.doc.is_empty(), "{name}");
            // The command line cannot turn a switch off.
            assert!(declaration.kind != ValueKind::Switch || declaration.default.as_deref() == Some("off"), "{name}");
        }
    }
    check::<DeviceOptions>();
    check::<SolveOptions>();
    check::<LearnOptions>();
    check::<RestoreOptions>();
}
