//! Converts arrays and errors between Python and Rust.

use dcsc_gpu::{Array, Error, Precision};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

/// Copies `array`, which the Python code has already made a C-ordered array of float32 or float64.
pub fn from_numpy(array: &Bound<'_, PyAny>) -> PyResult<Array> {
    if let Ok(single) = array.extract::<PyReadonlyArrayDyn<'_, f32>>() {
        return Array::from_f32(single.shape(), single.as_slice()?).raise();
    }
    let double: PyReadonlyArrayDyn<'_, f64> = array.extract()?;
    Array::new(double.shape(), double.as_slice()?.to_vec()).raise()
}

pub fn to_numpy(py: Python<'_>, array: Array) -> PyResult<Bound<'_, PyAny>> {
    let shape = array.shape().to_vec();
    let precision = array.precision();
    let values = array.into_vec();
    Ok(match precision {
        Precision::F32 => {
            PyArray1::from_iter(py, values.into_iter().map(|value| value as f32)).reshape(shape)?.into_any()
        }
        _ => PyArray1::from_vec(py, values).reshape(shape)?.into_any(),
    })
}

pub trait Raise<T> {
    /// Turns an error of the library into the matching Python exception.
    fn raise(self) -> PyResult<T>;
}

impl<T> Raise<T> for dcsc_gpu::Result<T> {
    fn raise(self) -> PyResult<T> {
        self.map_err(|error| {
            let (kind, name, problem) = match error {
                Error::Data { name, problem, .. } => ("ValueError", Some(name), problem),
                Error::Usage(problem) => ("ValueError", None, problem),
                Error::Memory(problem) => ("MemoryError", None, problem),
                Error::Diverged => ("FloatingPointError", None, error.to_string()),
                other => ("RuntimeError", None, other.to_string()),
            };
            Python::attach(|py| {
                let exception =
                    py.import("dcsc._messages").and_then(|module| module.call_method1("error", (kind, name, problem)));
                exception.map_or_else(|failure| failure, PyErr::from_value)
            })
        })
    }
}
