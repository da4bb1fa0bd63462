//! Tests that files from other programs give the same samples here as in those programs.

use std::path::Path;

use crate::shared::load;
use crate::support::*;

/// Checks each entry of a manifest: a file, its flags, and the expected shape, mean and some samples.
fn check(manifest: &Path) {
    let entries: Vec<serde_json::Value> = serde_json::from_slice(&std::fs::read(manifest).unwrap()).unwrap();
    let folder = Folder::new();
    for entry in entries {
        let file = manifest.with_file_name(entry["file"].as_str().unwrap());
        let flags = entry["flags"].as_array().unwrap();
        let mut command = folder.command("convert --to npy -o x.npy");
        let outcome = Outcome::of(command.arg(&file).args(flags.iter().map(|flag| flag.as_str().unwrap())));
        if outcome.status == 1 && entry["exotic"] == true {
            assert!(outcome.stderr.contains("compression"), "{}", outcome.stderr);
            continue;
        }
        assert_eq!(outcome.status, 0, "{}", outcome.stderr);
        let read = load(folder.path("x.npy"));
        let tolerance = entry["tolerance"].as_f64().unwrap();
        assert_eq!(serde_json::json!(read.shape()), entry["shape"], "{file:?}");
        let samples: Vec<(Vec<usize>, f64)> = serde_json::from_value(entry["samples"].clone()).unwrap();
        assert!(samples.iter().all(|(index, value)| (read[&index[..]] - value).abs() <= tolerance), "{file:?}");
        assert!((read.mean().unwrap() - entry["mean"].as_f64().unwrap()).abs() <= tolerance, "{file:?}");
    }
}

#[test]
fn the_reference_files_match_their_manifests() {
    ["formats/manifest.json", "interop/manifest.json"]
        .into_iter()
        .filter_map(crate::shared::data)
        .for_each(|path| check(&path));
}

#[test]
fn the_files_in_tests_inputs_match_their_manifest() {
    check(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/inputs/manifest.json"));
}

#[test]
fn without_a_key_the_error_lists_the_arrays() {
    let folder = Folder::new();
    for name in ["several.mat", "several_v73.mat", "several.npz"] {
        std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/inputs").join(name), folder.path(name))
            .unwrap();
        let refusal = folder.refusal(&format!("learn {name}"));
        assert!(["--key", "`b` [5, 7, 2]", "`wave` ["].iter().all(|word| refusal.contains(word)), "{refusal}");
    }
}
