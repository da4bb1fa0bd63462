//! Passes the declared options to Python, and takes their values back.

use std::path::PathBuf;

use dcsc_gpu::io::read_array_value;
use dcsc_gpu::options::{Arguments, FrontEnd, Value, ValueKind, declarations};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde_json::json;

use crate::classes::{Codes, Dictionary};
use crate::convert::{Raise, from_numpy};

/// The options of a function, as JSON.
#[pyfunction]
pub fn options(function: &str) -> String {
    let all = declarations(function, FrontEnd::Python).into_iter();
    json!(Vec::from_iter(all.map(|(flag, default)| (flag.name, flag.kind, default, flag.doc, flag.heading))))
        .to_string()
}

/// `given` has the values that `_options.py` has converted: text, paths, arrays and native objects.
pub fn arguments(function: &str, given: &Bound<'_, PyDict>) -> PyResult<Arguments> {
    let mut arguments = Arguments { command: function.into(), ..Arguments::default() };
    for (flag, _) in declarations(function, FrontEnd::Python) {
        let Some(object) = given.get_item(flag.name)? else { continue };
        let value = if let Ok(text) = object.extract() {
            Value::Text(text)
        } else if let Ok(dictionary) = object.cast::<Dictionary>() {
            Value::Dictionary(dictionary.get().0.clone().into())
        } else if let Ok(codes) = object.cast::<Codes>() {
            Value::Codes(codes.get().0.clone().into())
        } else if let Ok(path) = object.extract::<PathBuf>() {
            match flag.kind {
                ValueKind::Array => read_array_value(&path).raise()?,
                _ => Value::Path(path),
            }
        } else {
            Value::Array(flag.name.into(), from_numpy(&object)?, Default::default())
        };
        arguments.values.insert(flag.name, value);
    }
    Ok(arguments)
}
