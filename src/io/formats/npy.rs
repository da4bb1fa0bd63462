use std::io::{Read, Write};

use ndarray::{ArrayD, IxDyn, ShapeBuilder};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, WriterBuilder};

use super::Array;
use super::numbers::{Kind, Number};
use crate::io::Parsed;
use crate::limits;
use crate::model::Precision;

pub struct Header {
    pub shape: Vec<u64>,
    pub number: Number,
    pub fortran: bool,
}

/// The bytes of the header. The library would allocate, nest and multiply whatever they claim.
fn checked_header(reader: &mut impl Read) -> Parsed<Vec<u8>> {
    let mut take = |count: usize| {
        let mut bytes = vec![0; count];
        reader.read_exact(&mut bytes).map(|()| bytes).map_err(|_| "it is cut short, within its header")
    };
    let magic = take(8)?;
    let length = take(if magic[6] == 1 { 2 } else { 4 })?;
    let count = length.iter().rfold(0, |count, &byte| count << 8 | usize::from(byte));
    if count > limits::HEADER_BYTES {
        return Err(format!("its header claims {count} bytes, but the limit is {}", limits::HEADER_BYTES).into());
    }
    let text = String::from_utf8(take(count)?).map_err(|_| "its header is damaged")?;
    if text.contains("[(") {
        return Err("it holds records; save one numeric field".into());
    }
    let ['{', '(', ')', '}'] = text.chars().filter(|letter| "{[()]}".contains(*letter)).take(5).collect::<Vec<_>>()[..]
    else {
        return Err("its header is damaged".into());
    };
    let sizes =
        text.split(['(', ')']).nth(1).unwrap_or_default().split(',').map(str::trim).filter(|size| !size.is_empty());
    limits::values(&sizes.map(str::parse).collect::<Result<Vec<u64>, _>>().map_err(|_| "its shape is damaged")?)?;
    Ok([magic, length, text.into_bytes()].concat())
}

impl Header {
    /// Of an array of real numbers.
    pub fn read(reader: &mut impl Read) -> Parsed<Self> {
        let header = NpyHeader::from_reader(&checked_header(reader)?[..])?;
        let DType::Plain(kind) = header.dtype() else { return Err("it holds records; save one numeric field".into()) };
        let bytes = kind.size_field() as usize;
        let big_endian = kind.endianness() == Endianness::Big;
        let kind = match kind.type_char() {
            TypeChar::Float => Kind::Float,
            TypeChar::Int => Kind::Signed,
            TypeChar::Uint | TypeChar::Bool => Kind::Unsigned,
            TypeChar::Complex => return Err(super::COMPLEX.into()),
            _ => return Err(format!("its type {kind} is not a real number; save it as float32").into()),
        };
        let fortran = header.order() == Order::Fortran;
        Ok(Self { shape: header.shape().to_vec(), number: Number { kind, bytes, big_endian }, fortran })
    }
}

pub fn read(mut reader: impl Read) -> Parsed<Array> {
    let Header { shape, number, fortran } = Header::read(&mut reader)?;
    let shape: Vec<usize> = shape.into_iter().map(|size| size as usize).collect();
    let values = number.read(reader, shape.iter().product())?;
    Ok(Array(ArrayD::from_shape_vec(IxDyn(&shape).set_f(fortran), values)?, number.precision()))
}

pub fn write<T: npyz::AutoSerialize>(
    writer: impl Write,
    shape: &[usize],
    values: impl IntoIterator<Item = T>,
) -> Parsed<()> {
    let shape: Vec<u64> = shape.iter().map(|&size| size as u64).collect();
    let mut array = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(writer).begin_nd()?;
    array.extend(values)?;
    Ok(array.finish()?)
}

pub fn write_array(writer: impl Write, Array(array, precision): Array) -> Parsed<()> {
    match precision {
        Precision::F64 => write(writer, array.shape(), array.iter().copied()),
        Precision::F32 => write(writer, array.shape(), array.iter().map(|&value| value as f32)),
    }
}
