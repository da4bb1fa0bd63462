//! Converts arrays and errors between Python and Rust.

use dcsc_gpu::{Array, Complex, Error, Message, Precision, Setting, Shortage};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::{PyFloatingPointError, PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// Copies `array`, which the Python code has already made a C-ordered array of float32, float64, complex64 or
/// complex128.
pub fn from_numpy(array: &Bound<'_, PyAny>) -> PyResult<Array> {
    if let Ok(single) = array.extract::<PyReadonlyArrayDyn<'_, f32>>() {
        return Array::from_f32(single.shape(), single.as_slice()?).raise();
    } else if let Ok(single) = array.extract::<PyReadonlyArrayDyn<'_, Complex<f32>>>() {
        return Ok(single.as_array().into());
    } else if let Ok(double) = array.extract::<PyReadonlyArrayDyn<'_, Complex<f64>>>() {
        return Ok(double.as_array().into());
    }
    let double: PyReadonlyArrayDyn<'_, f64> = array.extract()?;
    Array::new(double.shape(), double.as_slice()?.to_vec()).raise()
}

pub fn to_numpy(py: Python<'_>, array: Array) -> PyResult<Bound<'_, PyAny>> {
    let shape = array.shape().to_vec();
    let precision = array.precision();
    let is_complex = array.is_complex();
    let values = array.into_vec();
    let pairs = || values.as_chunks().0.iter();
    Ok(match precision {
        Precision::F32 if is_complex => {
            let values = pairs().map(|&[re, im]| Complex::new(re as f32, im as f32));
            PyArray1::from_iter(py, values).reshape(shape)?.into_any()
        }
        _ if is_complex => {
            PyArray1::from_iter(py, pairs().map(|&[re, im]| Complex::new(re, im))).reshape(shape)?.into_any()
        }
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
            let text = Message::from(error.clone()).spelled(spell);
            match error {
                Error::Usage(_) | Error::Data { .. } | Error::Unreadable { .. } => PyValueError::new_err(text),
                Error::Memory(_) | Error::Shortage(Shortage::MemoryForCodes) => PyMemoryError::new_err(text),
                Error::Diverged => PyFloatingPointError::new_err(text),
                _ => PyRuntimeError::new_err(text),
            }
        })
    }
}

/// An option as a keyword argument.
pub fn spell(Setting { name, value }: &Setting) -> String {
    // `Dictionary.load` takes the options for another tool's filters without their prefix.
    let name = name.strip_prefix("dictionary_").unwrap_or(name);
    match value {
        None => name.into(),
        Some(number) if number.parse().is_ok_and(f64::is_finite) => format!("{name}={number}"),
        Some(text) => format!("{name}={text:?}"),
    }
}
