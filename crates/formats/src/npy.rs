//! Reads and writes NumPy `.npy` arrays.

use std::io::{Read, Write};
use std::path::Path;

use dcsc_base::{Array, Message, Precision, Signal, limits};
use ndarray::{ArrayD, IxDyn, ShapeBuilder};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, WriterBuilder};

use crate::common::{COMPLEX_MESSAGE, outer_text};
use crate::{
    Format, FormatResult, Kind, NumberKind, NumberType, Output, Reader, Request, StoredArray, WriteSeek, Writer, open,
    stack_signals,
};

pub const FORMAT: Format = Format {
    writer: Some(Writer {
        holds_floats: true,
        takes_trailer: true,
        keeps_integers: false,
        ..Writer::new(check, write_signals)
    }),
    comment: Some(outer_text),
    ..Format::new(Kind::Arrays, &["npy"], |probe| probe.has(0, b"\x93NUMPY"), Reader::Array(read_file))
};

pub struct NpyArrayHeader {
    pub shape: Vec<u64>,
    pub number_type: NumberType,
    pub fortran_order: bool,
}

/// Reads and checks the bytes of the header. The `npyz` library sets no limit on the length, the nesting or the product
/// of the sizes.
fn checked_header(reader: &mut impl Read) -> FormatResult<Vec<u8>> {
    let mut take = |count: usize| {
        let mut bytes = vec![0; count];
        reader.read_exact(&mut bytes).map(|()| bytes).map_err(|_| "the file is truncated inside the header")
    };
    let magic = take(8)?;
    let length = take(if magic[6] == 1 { 2 } else { 4 })?;
    let count = length.iter().rfold(0, |count, &byte| count << 8 | usize::from(byte));
    if count > limits::MAX_HEADER_BYTES {
        return Err(format!("the header declares {count} bytes, but the limit is {}", limits::MAX_HEADER_BYTES).into());
    }
    let text = String::from_utf8(take(count)?).map_err(|_| "the header is damaged")?;
    if text.contains("[(") {
        return Err("the array holds records; save one numeric field".into());
    }
    let ['{', '(', ')', '}'] = text.chars().filter(|letter| "{[()]}".contains(*letter)).take(5).collect::<Vec<_>>()[..]
    else {
        return Err("the header is damaged".into());
    };
    let sizes =
        text.split(['(', ')']).nth(1).unwrap_or_default().split(',').map(str::trim).filter(|size| !size.is_empty());
    limits::check_shape(
        &sizes.map(str::parse).collect::<Result<Vec<u64>, _>>().map_err(|_| "the shape in the header is damaged")?,
    )?;
    Ok([magic, length, text.into_bytes()].concat())
}

impl NpyArrayHeader {
    /// Reads the header. Fails unless the array holds real numbers.
    pub fn read(reader: &mut impl Read) -> FormatResult<Self> {
        let header = NpyHeader::from_reader(&checked_header(reader)?[..])?;
        let DType::Plain(kind) = header.dtype() else {
            return Err("the array holds records; save one numeric field".into());
        };
        let bytes = kind.size_field() as usize;
        let big_endian = kind.endianness() == Endianness::Big;
        let kind = match kind.type_char() {
            TypeChar::Float => NumberKind::Float,
            TypeChar::Int => NumberKind::Signed,
            TypeChar::Uint | TypeChar::Bool => NumberKind::Unsigned,
            TypeChar::Complex => return Err(COMPLEX_MESSAGE.into()),
            _ => return Err(format!("the type {kind} is not a real number; save the array as float32").into()),
        };
        let fortran_order = header.order() == Order::Fortran;
        Ok(Self { shape: header.shape().to_vec(), number_type: NumberType { kind, bytes, big_endian }, fortran_order })
    }
}

fn read_file(path: &Path, request: Request<'_>) -> FormatResult<StoredArray> {
    request.check_size(&NpyArrayHeader::read(&mut open(path)?)?.shape)?;
    Ok(read(open(path)?)?.into())
}

pub fn read(mut reader: impl Read) -> FormatResult<Array> {
    let NpyArrayHeader { shape, number_type, fortran_order } = NpyArrayHeader::read(&mut reader)?;
    let count = limits::check_values(&shape)?;
    let shape: Vec<usize> = shape.into_iter().map(|size| size as usize).collect();
    let values = number_type.read(reader, count)?;
    Ok(Array(ArrayD::from_shape_vec(IxDyn(&shape).set_f(fortran_order), values)?, number_type.precision()))
}

pub fn write<T: npyz::AutoSerialize>(
    writer: impl Write,
    shape: &[usize],
    values: impl IntoIterator<Item = T>,
) -> FormatResult<()> {
    let shape: Vec<u64> = shape.iter().map(|&size| size as u64).collect();
    let mut array = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(writer).begin_nd()?;
    array.extend(values)?;
    Ok(array.finish()?)
}

fn check(signals: &[Signal]) -> Option<Message> {
    let differs = |signal: &Signal| (signal.shape, signal.channels()) != (signals[0].shape, signals[0].channels());
    signals.iter().any(differs).then(|| "one array cannot hold signals of several sizes; name a folder".into())
}

fn write_signals(writer: &mut dyn WriteSeek, output: Output<'_>) -> FormatResult<()> {
    let Array(array, precision) = stack_signals(output.signals)?;
    match precision {
        Precision::F64 => write(writer, array.shape(), array.iter().copied()),
        Precision::F32 => write(writer, array.shape(), array.iter().map(|&value| value as f32)),
    }
}
