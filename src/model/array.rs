use ndarray::{ArrayD, ArrayView, Dimension};

use crate::error::{Error, Result};

/// The width of the floats that a run computes and saves.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Precision {
    #[default]
    F32,
    F64,
}

/// Real numbers on any number of axes: how dense data enters and leaves the library.
///
/// It converts from and to the arrays of `ndarray` 0.17. Those conversions will stay, and a later version's
/// will join them. With any other version, or none, [`Array::new`] and [`Array::into_vec`] do the same.
///
/// ```
/// use dcsc_gpu::Array;
///
/// let array = Array::from(ndarray::array![[1.0, 2.0], [3.0, 4.0]].t());
/// assert_eq!(array, Array::new(&[2, 2], vec![1.0, 3.0, 2.0, 4.0])?);
/// assert_eq!(ndarray::ArrayD::<f32>::from(array)[[0, 1]], 3.0);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Array(pub(crate) ArrayD<f64>, pub(crate) Precision);

impl Array {
    /// From values whose last axis varies fastest.
    pub fn new(shape: &[usize], values: Vec<f64>) -> Result<Self> {
        let misfit = Error::Usage(format!("{} values do not fill the shape {shape:?}", values.len()));
        ArrayD::from_shape_vec(shape, values).map(Self::from).or(Err(misfit))
    }

    /// As [`Self::new`]. What is made of it is stored in f32 too.
    pub fn from_f32(shape: &[usize], values: &[f32]) -> Result<Self> {
        Self::new(shape, values.iter().map(|&value| value.into()).collect()).map(|array| Self(array.0, Precision::F32))
    }

    pub fn shape(&self) -> &[usize] {
        self.0.shape()
    }

    /// The width that holds its values.
    pub fn precision(&self) -> Precision {
        self.1
    }

    /// The values, with the last axis varying fastest.
    pub fn into_vec(self) -> Vec<f64> {
        if !self.0.is_standard_layout() {
            return self.0.iter().copied().collect();
        }
        let length = self.0.len();
        let (mut values, start) = self.0.into_raw_vec_and_offset();
        values.drain(..start.unwrap_or(0));
        values.truncate(length);
        values
    }
}

impl<D: Dimension> From<ndarray::Array<f64, D>> for Array {
    fn from(array: ndarray::Array<f64, D>) -> Self {
        Self(array.into_dyn(), Precision::F64)
    }
}

impl<D: Dimension> From<ArrayView<'_, f64, D>> for Array {
    fn from(array: ArrayView<'_, f64, D>) -> Self {
        array.as_standard_layout().into_owned().into()
    }
}

impl<D: Dimension> From<ndarray::Array<f32, D>> for Array {
    fn from(array: ndarray::Array<f32, D>) -> Self {
        array.view().into()
    }
}

impl<D: Dimension> From<ArrayView<'_, f32, D>> for Array {
    fn from(array: ArrayView<'_, f32, D>) -> Self {
        Self(array.mapv(f64::from).into_dyn(), Precision::F32)
    }
}

impl From<Array> for ArrayD<f64> {
    fn from(array: Array) -> Self {
        array.0
    }
}

impl From<Array> for ArrayD<f32> {
    fn from(array: Array) -> Self {
        array.0.mapv(|value| value as f32)
    }
}
