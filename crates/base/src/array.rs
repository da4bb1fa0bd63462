//! The dense array type of the public interface, and its precision.

use ndarray::{ArrayD, ArrayView, Dimension};

use crate::{Error, Result, message, named_choices};

/// The floating-point type in which a run computes and saves its results.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Precision {
    /// Single precision, with 32 bits.
    #[default]
    F32,
    /// Double precision, with 64 bits.
    F64,
}

named_choices! {
    Precision { "f32": Self::F32, "f64": Self::F64 }
}

/// An array of real numbers with any number of axes. Dense data enters and leaves the library in this type.
///
/// An `Array` converts from and to the arrays of `ndarray` 0.17. These conversions will remain when conversions for
/// later versions of `ndarray` are added. If you use another version, or do not use `ndarray`, call [`Array::new`] and
/// [`Array::into_vec`].
///
/// ```
/// use dcsc_base::Array;
///
/// let array = Array::from(ndarray::array![[1.0, 2.0], [3.0, 4.0]].t());
/// assert_eq!(array, Array::new(&[2, 2], vec![1.0, 3.0, 2.0, 4.0])?);
/// assert_eq!(ndarray::ArrayD::<f32>::from(array)[[0, 1]], 3.0);
/// # Ok::<(), dcsc_base::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Array(pub ArrayD<f64>, pub Precision);

impl Array {
    /// Creates an array from values in row-major order, in which the last axis varies fastest. Fails if the number of
    /// values does not match `shape`.
    pub fn new(shape: &[usize], values: Vec<f64>) -> Result<Self> {
        let size_error = Error::Usage(message!((values.len()), " values do not fill the shape {shape:?}"));
        ArrayD::from_shape_vec(shape, values).map(Self::from).or(Err(size_error))
    }

    /// Creates an array as [`Self::new`] does, but from f32 values. Results that come from this array are also stored
    /// in f32.
    pub fn from_f32(shape: &[usize], values: &[f32]) -> Result<Self> {
        Self::new(shape, values.iter().map(|&value| value.into()).collect()).map(|array| Self(array.0, Precision::F32))
    }

    /// Returns the size of each axis.
    pub fn shape(&self) -> &[usize] {
        self.0.shape()
    }

    /// Returns the floating-point type that is needed to store the values.
    pub fn precision(&self) -> Precision {
        self.1
    }

    /// Returns the values in row-major order, in which the last axis varies fastest.
    pub fn into_vec(self) -> Vec<f64> {
        if !self.0.is_standard_layout() {
            return Self::from(self.0.view()).into_vec();
        }
        let length = self.0.len();
        let (mut values, start) = self.0.into_raw_vec_and_offset();
        values.drain(..start.unwrap_or(0));
        values.truncate(length);
        values.shrink_to_fit();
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
