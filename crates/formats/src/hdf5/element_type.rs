//! The type of the values in an HDF5 array: a number, or a record of the two parts of a complex number.

use dcsc_base::Array;
use ndarray::ArrayD;
use rust_hdf5::{ByteOrder, DatatypeMessage, H5Dataset};

use super::conventions;
use super::listing::text_attribute;
use crate::{FormatResult, NumberKind, NumberType};

/// The names of the real and the imaginary part: those of h5py, and those of MATLAB.
const PART_NAMES: [[&str; 2]; 2] = [["r", "i"], ["real", "imag"]];
const UNKNOWN: &str =
    "the array holds records, text, objects or unusual numbers; save it as a plain real or complex array";

pub struct ElementType {
    /// The type of a value, or of each part of a complex one.
    pub number_type: NumberType,
    /// The bytes in a complex value, and the offsets of its parts.
    record: Option<(usize, [usize; 2])>,
}

impl ElementType {
    pub fn of(dataset: &H5Dataset) -> FormatResult<Self> {
        let class = text_attribute(dataset, "MATLAB_class").unwrap_or("double".into());
        let is_numeric =
            ["double", "single", "logical", "int", "uint"].iter().any(|numeric| class.starts_with(numeric));
        // For an empty array, MATLAB stores the sizes in place of the values.
        if dataset.attr("MATLAB_empty").is_ok() || dataset.is_null() {
            return Err("the array is empty".into());
        }
        let mut element = Self::from_message(&dataset.datatype()?).filter(|_| is_numeric).ok_or(UNKNOWN)?;
        if conventions::is_unsigned(dataset) && element.number_type.kind == NumberKind::Signed {
            element.number_type.kind = NumberKind::Unsigned;
        }
        Ok(element)
    }

    fn from_message(message: &DatatypeMessage) -> Option<Self> {
        let DatatypeMessage::Compound { size, members } = message else {
            return Some(Self { number_type: number_type(message)?, record: None });
        };
        let member = |name: &str| members.iter().find(|member| member.name == name);
        let (real, imaginary) = PART_NAMES.iter().find_map(|[real, imaginary]| member(real).zip(member(imaginary)))?;
        let number_type = number_type(&real.datatype)?;
        let (size, offsets) = (*size as usize, [real.offset as usize, imaginary.offset as usize]);
        let fits = offsets.iter().all(|offset| offset + number_type.bytes <= size) && size > 0;
        (members.len() == 2 && real.datatype == imaginary.datatype && fits)
            .then_some(Self { number_type, record: Some((size, offsets)) })
    }

    pub fn is_complex(&self) -> bool {
        self.record.is_some()
    }

    pub fn read(&self, bytes: &[u8], shape: &[usize]) -> FormatResult<Array> {
        let precision = self.number_type.precision();
        let numbers = |bytes: &[u8]| -> FormatResult<ArrayD<f64>> {
            Ok(ArrayD::from_shape_vec(shape, self.number_type.read(bytes, shape.iter().product())?)?)
        };
        let Some((size, offsets)) = self.record else { return Ok(Array::real(numbers(bytes)?, precision)) };
        let [real, imaginary] = offsets.map(|offset| {
            let parts = bytes.chunks_exact(size).flat_map(|record| &record[offset..][..self.number_type.bytes]);
            numbers(&parts.copied().collect::<Vec<u8>>())
        });
        Ok(Array { real: real?, imaginary: Some(imaginary?), precision })
    }
}

fn number_type(message: &DatatypeMessage) -> Option<NumberType> {
    let (kind, size, byte_order) = match *message {
        // h5py stores booleans as an enumeration.
        DatatypeMessage::Enum { ref base, .. } => return number_type(base),
        DatatypeMessage::FloatingPoint { size, byte_order, mantissa_size, .. }
            if [(2, 10), (4, 23), (8, 52)].contains(&(size, mantissa_size)) =>
        {
            (NumberKind::Float, size, byte_order)
        }
        DatatypeMessage::FixedPoint { size, byte_order, signed, bit_offset: 0, bit_precision, .. }
            if !signed || u32::from(bit_precision) == 8 * size =>
        {
            (if signed { NumberKind::Signed } else { NumberKind::Unsigned }, size, byte_order)
        }
        _ => return None,
    };
    Some(NumberType { kind, bytes: size as usize, big_endian: byte_order == ByteOrder::BigEndian })
}
