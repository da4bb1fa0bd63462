//! Reads a NumPy array in pieces from a job's threads.

use std::ops::Range;
use std::sync::Arc;

use dcsc_gpu::io::BorrowedArray;
use dcsc_gpu::{Array, Error, Precision, Result};
use numpy::ndarray::{ArrayViewD, Axis, IxDyn};
use numpy::{Element, PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;

struct NumpyArray<T: Element> {
    array: Py<PyArrayDyn<T>>,
    shape: Vec<usize>,
}

/// `None` unless `array` holds real floats.
pub fn borrow(array: &Bound<'_, PyAny>) -> Option<Arc<dyn BorrowedArray>> {
    fn of_type<T: Element>(array: &Bound<'_, PyAny>) -> Option<NumpyArray<T>> {
        let array = array.cast::<PyArrayDyn<T>>().ok()?;
        Some(NumpyArray { shape: array.shape().to_vec(), array: array.clone().unbind() })
    }
    of_type::<f32>(array).map(|single| Arc::new(single) as _).or_else(|| Some(Arc::new(of_type::<f64>(array)?) as _))
}

impl<T: Element> NumpyArray<T> {
    /// Python code may run between two reads, but not during one.
    fn read<R>(&self, read: impl FnOnce(ArrayViewD<'_, T>) -> R) -> Result<R> {
        let attached = Python::try_attach(|py| {
            let array = self.array.bind(py).try_readonly().ok().filter(|array| array.shape() == self.shape);
            let changed = || Error::Usage("the array was reshaped during the run; pass a copy".into());
            Ok(read(array.ok_or_else(changed)?.as_array()))
        });
        attached.unwrap_or(Err(Error::Interrupted))
    }
}

impl<T: Element + Copy + Into<f64>> BorrowedArray for NumpyArray<T>
where
    for<'a> Array: From<numpy::ndarray::ArrayView<'a, T, IxDyn>>,
{
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn precision(&self) -> Precision {
        if size_of::<T>() == 4 { Precision::F32 } else { Precision::F64 }
    }

    fn has_nan(&self) -> Result<bool> {
        self.read(|array| array.fold(false, |found, &value| found | value.into().is_nan()))
    }

    fn slice(&self, axis: usize, range: Range<usize>) -> Result<Array> {
        self.read(|array| array.slice_axis(Axis(axis), range.into()).into())
    }
}
