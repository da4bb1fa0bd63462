//! The dense array type of the public interface, and its precision.

use ndarray::{ArrayD, ArrayView, Axis, Dimension, IxDyn, Slice};

use crate::{Complex, Error, Message, Result, message, named_choices};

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

/// An array of real or complex numbers with any number of axes. Dense data enters and leaves the library in this type.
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
///
/// Arrays of [`Complex`] numbers convert likewise. No conversion drops an imaginary part: where the target holds real
/// numbers, the two parts lie along a further, last axis.
///
/// ```
/// use dcsc_base::{Array, Complex};
///
/// let array = Array::from(ndarray::array![Complex::new(1.0, 2.0), Complex::new(3.0, 4.0)]);
/// assert_eq!(array, Array::from_parts(Array::new(&[2], vec![1.0, 3.0])?, Array::new(&[2], vec![2.0, 4.0])?)?);
/// assert_eq!(ndarray::ArrayD::<Complex<f32>>::from(array.clone())[1], Complex::new(3.0, 4.0));
/// assert_eq!(ndarray::ArrayD::<f64>::from(array.clone()).shape(), [2, 2]);
/// assert_eq!(array.into_vec(), [1.0, 2.0, 3.0, 4.0]);
/// # Ok::<(), dcsc_base::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Array {
    #[doc(hidden)]
    pub real: ArrayD<f64>,
    /// It has the shape of `real`.
    #[doc(hidden)]
    pub imaginary: Option<ArrayD<f64>>,
    #[doc(hidden)]
    pub precision: Precision,
}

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
        Self::new(shape, values.iter().map(|&value| value.into()).collect())
            .map(|array| Self::real(array.real, Precision::F32))
    }

    /// Creates a complex array from two real ones. Fails unless they have the same shape.
    pub fn from_parts(real: impl Into<Self>, imaginary: impl Into<Self>) -> Result<Self> {
        let (real, imaginary): (Self, Self) = (real.into(), imaginary.into());
        if real.is_complex() || imaginary.is_complex() || real.shape() != imaginary.shape() {
            return Err(Error::Usage("the two parts of a complex array must be real, and have the same shape".into()));
        }
        let precision = if real.precision == imaginary.precision { real.precision } else { Precision::F64 };
        Ok(Self { real: real.real, imaginary: Some(imaginary.real), precision })
    }

    /// Returns whether the values are complex.
    pub fn is_complex(&self) -> bool {
        self.imaginary.is_some()
    }

    /// Returns the size of each axis.
    pub fn shape(&self) -> &[usize] {
        self.real.shape()
    }

    /// Returns the floating-point type that is needed to store the values.
    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// Returns the values in row-major order, in which the last axis varies fastest. A complex value gives two numbers:
    /// its real part, and then its imaginary part.
    pub fn into_vec(self) -> Vec<f64> {
        if self.is_complex() {
            return self.numbers().collect();
        } else if !self.real.is_standard_layout() {
            return Self::from(self.real.view()).into_vec();
        }
        let length = self.real.len();
        let (mut values, start) = self.real.into_raw_vec_and_offset();
        values.drain(..start.unwrap_or(0));
        values.truncate(length);
        values.shrink_to_fit();
        values
    }
}

#[doc(hidden)]
impl Array {
    pub fn real(real: ArrayD<f64>, precision: Precision) -> Self {
        Self { real, imaginary: None, precision }
    }

    /// The inverse of [`Self::numbers`]. `shape` also gives the order of the values. `None` if they do not fill it.
    pub fn from_numbers(
        shape: impl Into<ndarray::StrideShape<IxDyn>>,
        numbers: Vec<f64>,
        is_complex: bool,
        precision: Precision,
    ) -> Option<Self> {
        let shape = shape.into();
        if !is_complex {
            return Some(Self::real(ArrayD::from_shape_vec(shape, numbers).ok()?, precision));
        }
        let part =
            |first| ArrayD::from_shape_vec(shape.clone(), numbers.iter().skip(first).step_by(2).copied().collect());
        Some(Self { real: part(0).ok()?, imaginary: Some(part(1).ok()?), precision })
    }

    /// The numbers of [`Self::into_vec`].
    pub fn numbers(&self) -> Box<dyn Iterator<Item = f64> + '_> {
        match &self.imaginary {
            Some(imaginary) => Box::new(self.real.iter().zip(imaginary).flat_map(|(&re, &im)| [re, im])),
            None => Box::new(self.real.iter().copied()),
        }
    }

    /// The real part, and the imaginary part if there is one.
    pub fn parts(&self) -> impl Iterator<Item = &ArrayD<f64>> {
        std::iter::once(&self.real).chain(&self.imaginary)
    }

    /// Rearranges both parts in the same way.
    pub fn map(self, rearrange: impl Fn(ArrayD<f64>) -> ArrayD<f64>) -> Self {
        Self { real: rearrange(self.real), imaginary: self.imaginary.map(rearrange), ..self }
    }

    pub fn try_map<E>(
        self,
        rearrange: impl Fn(ArrayD<f64>) -> std::result::Result<ArrayD<f64>, E>,
    ) -> std::result::Result<Self, E> {
        Ok(Self { real: rearrange(self.real)?, imaginary: self.imaginary.map(rearrange).transpose()?, ..self })
    }

    /// The values of an array that must be real. `what` names its meaning, such as "a mask".
    pub fn into_real(self, what: &str) -> std::result::Result<ArrayD<f64>, Message> {
        match self.imaginary {
            Some(_) => {
                Err(message!("the array is complex, but {what} must be real; pass its magnitude or its real part"))
            }
            None => Ok(self.real),
        }
    }

    /// The values as real ones. Along `axis`, each real part of a complex array is followed by its imaginary part.
    pub fn into_planes(self, axis: usize) -> ArrayD<f64> {
        let Some(imaginary) = self.imaginary else { return self.real };
        let mut shape = imaginary.shape().to_vec();
        shape[axis] *= 2;
        let mut planes = ArrayD::zeros(shape);
        for (first, part) in [self.real, imaginary].into_iter().enumerate().filter(|(_, part)| !part.is_empty()) {
            planes.slice_axis_mut(Axis(axis), Slice::from(first..).step_by(2)).assign(&part);
        }
        planes
    }

    /// The inverse of [`Self::into_planes`].
    pub fn from_planes(planes: ArrayD<f64>, axis: usize, is_complex: bool, precision: Precision) -> Self {
        if !is_complex {
            return Self::real(planes, precision);
        }
        let part = |first: usize| planes.slice_axis(Axis(axis), Slice::from(first..).step_by(2)).to_owned();
        Self { real: part(0), imaginary: Some(part(1)), precision }
    }
}

impl<D: Dimension> From<ndarray::Array<f64, D>> for Array {
    fn from(array: ndarray::Array<f64, D>) -> Self {
        Self::real(array.into_dyn(), Precision::F64)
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
        Self::real(array.mapv(f64::from).into_dyn(), Precision::F32)
    }
}

impl From<Array> for ArrayD<f64> {
    fn from(array: Array) -> Self {
        let axes = array.real.ndim();
        if array.is_complex() { array.map(|part| part.insert_axis(Axis(axes))).into_planes(axes) } else { array.real }
    }
}

impl From<Array> for ArrayD<f32> {
    fn from(array: Array) -> Self {
        ArrayD::<f64>::from(array).mapv(|value| value as f32)
    }
}

macro_rules! complex_conversions {
    ($float:ty, $precision:expr) => {
        impl<D: Dimension> From<ArrayView<'_, Complex<$float>, D>> for Array {
            fn from(array: ArrayView<'_, Complex<$float>, D>) -> Self {
                let real = array.mapv(|value| value.re.into()).into_dyn();
                Self { real, imaginary: Some(array.mapv(|value| value.im.into()).into_dyn()), precision: $precision }
            }
        }

        impl<D: Dimension> From<ndarray::Array<Complex<$float>, D>> for Array {
            fn from(array: ndarray::Array<Complex<$float>, D>) -> Self {
                array.view().into()
            }
        }

        impl From<Array> for ArrayD<Complex<$float>> {
            fn from(array: Array) -> Self {
                let mut values = array.real.mapv(|re| Complex::new(re as $float, 0.0));
                if let Some(imaginary) = &array.imaginary {
                    values.zip_mut_with(imaginary, |value, &im| value.im = im as $float);
                }
                values
            }
        }
    };
}

complex_conversions!(f32, Precision::F32);
complex_conversions!(f64, Precision::F64);
