//! Loads reference data from outside the project. The unit tests use this file too.

use std::io::Write;
use std::path::{Path, PathBuf};

use ndarray::{ArrayD, IxDyn, ShapeBuilder};

/// A path under `../shared/data`. If the path is missing, the test is skipped with a message, or fails in CI.
pub fn data(path: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data").join(path);
    if path.exists() {
        return Some(path);
    }
    assert!(std::env::var_os("DCSC_REQUIRE_DATA").is_none(), "{} is missing", path.display());
    // The test harness captures `eprintln!`, so write to stderr directly.
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    let _ = writeln!(std::io::stderr(), "{test} was left out: there is no {}", path.display());
    None
}

pub fn load(path: impl AsRef<Path>) -> ArrayD<f64> {
    let bytes = std::fs::read(path).unwrap();
    let file = || npyz::NpyFile::new(&bytes[..]).unwrap();
    let shape: Vec<usize> = file().shape().iter().map(|&size| size as usize).collect();
    let widened = |_| file().into_vec::<f32>().unwrap().into_iter().map(f64::from).collect();
    let shape = IxDyn(&shape).set_f(file().order() == npyz::Order::Fortran);
    ArrayD::from_shape_vec(shape, file().into_vec().unwrap_or_else(widened)).unwrap()
}

pub const ORACLES: [&str; 4] = ["grey", "colour", "video", "line"];

/// The scalar `name` from the `values.json` of an oracle case.
pub fn value(case: &Path, name: &str) -> f64 {
    let values: serde_json::Value = serde_json::from_slice(&std::fs::read(case.join("values.json")).unwrap()).unwrap();
    values[name].as_f64().unwrap()
}
