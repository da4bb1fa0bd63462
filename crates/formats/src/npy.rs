//! Reads and writes NumPy `.npy` arrays.

use std::io::{Read, Write};
use std::path::Path;

use bytemuck::Pod;
use dcsc_base::{Array, Complex, Message, Precision, Signal, limits};
use ndarray::{IxDyn, ShapeBuilder};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::common::outer_text;
use crate::{
    Format, FormatResult, Kind, NumberKind, NumberType, Output, Reader, Request, StoredArray, WriteSeek, Writer, open,
    stack_signals,
};

pub const FORMAT: Format = Format {
    writer: Some(Writer {
        holds_floats: true,
        holds_complex: true,
        takes_trailer: true,
        keeps_integers: false,
        ..Writer::new(check, write_signals)
    }),
    comment: Some(outer_text),
    ..Format::new(Kind::Arrays, &["npy"], |probe| probe.has(0, b"\x93NUMPY"), Reader::Array(read_file))
};

pub struct NpyArrayHeader {
    pub shape: Vec<u64>,
    /// The type of a value, or of each of the two parts of a complex one.
    pub number_type: NumberType,
    pub is_complex: bool,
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
    /// Reads the header. Fails unless the array holds numbers.
    pub fn read(reader: &mut impl Read) -> FormatResult<Self> {
        let header = NpyHeader::from_reader(&checked_header(reader)?[..])?;
        let DType::Plain(kind) = header.dtype() else {
            return Err("the array holds records; save one numeric field".into());
        };
        let is_complex = kind.type_char() == TypeChar::Complex;
        let bytes = kind.size_field() as usize / (1 + usize::from(is_complex));
        let big_endian = kind.endianness() == Endianness::Big;
        let kind = match kind.type_char() {
            TypeChar::Float | TypeChar::Complex => NumberKind::Float,
            TypeChar::Int => NumberKind::Signed,
            TypeChar::Uint | TypeChar::Bool => NumberKind::Unsigned,
            _ => return Err(format!("the type {kind} is not a number; save the array as float32").into()),
        };
        let fortran_order = header.order() == Order::Fortran;
        Ok(Self {
            shape: header.shape().to_vec(),
            number_type: NumberType { kind, bytes, big_endian },
            is_complex,
            fortran_order,
        })
    }

    /// The numbers in one value.
    pub fn parts(&self) -> usize {
        1 + usize::from(self.is_complex)
    }

    /// Reads the values of an array of this type and order, but of any `shape`.
    pub fn read_values(&self, reader: impl Read, shape: &[u64]) -> FormatResult<Array> {
        let numbers = self.number_type.read(reader, limits::check_numbers(shape, self.is_complex)?)?;
        let shape: Vec<usize> = shape.iter().map(|&size| size as usize).collect();
        let shape = IxDyn(&shape).set_f(self.fortran_order);
        Ok(Array::from_numbers(shape, numbers, self.is_complex, self.number_type.precision())
            .ok_or("the shape in the header is damaged")?)
    }
}

fn read_file(path: &Path, request: Request<'_>) -> FormatResult<StoredArray> {
    let header = NpyArrayHeader::read(&mut open(path)?)?;
    request.check_size(&header.shape, header.is_complex)?;
    Ok(read(open(path)?)?.into())
}

pub fn read(mut reader: impl Read) -> FormatResult<Array> {
    let header = NpyArrayHeader::read(&mut reader)?;
    header.read_values(reader, &header.shape)
}

/// The numbers that are written at a time.
const BLOCK_LENGTH: usize = 1 << 14;

fn write_header<T: npyz::AutoSerialize>(mut writer: impl Write, shape: &[usize]) -> FormatResult<()> {
    let sizes: String = shape.iter().map(|size| format!("{size}, ")).collect();
    let text = format!("{{'descr': {}, 'fortran_order': False, 'shape': ({sizes}), }}", T::default_dtype().descr());
    // The values start at a multiple of 64 bytes.
    let width = (text.len() + 11).next_multiple_of(64) - 11;
    let length = u16::try_from(width + 1)?.to_le_bytes();
    Ok(writer.write_all(&[b"\x93NUMPY\x01\x00", &length[..], format!("{text:width$}\n").as_bytes()].concat())?)
}

/// Starts an array of real or complex floats, whose numbers the caller writes in the machine's byte order.
pub fn write_float_header(
    writer: impl Write,
    shape: &[usize],
    is_complex: bool,
    precision: Precision,
) -> FormatResult<()> {
    match (is_complex, precision) {
        (false, Precision::F32) => write_header::<f32>(writer, shape),
        (false, Precision::F64) => write_header::<f64>(writer, shape),
        (true, Precision::F32) => write_header::<Complex<f32>>(writer, shape),
        (true, Precision::F64) => write_header::<Complex<f64>>(writer, shape),
    }
}

/// Fails unless there are `count` numbers.
fn write_numbers<T: Pod>(mut writer: impl Write, count: usize, numbers: impl Iterator<Item = T>) -> FormatResult<()> {
    let (mut block, mut written) = (Vec::with_capacity(count.min(BLOCK_LENGTH)), Ok(0));
    let mut flush = |block: &mut Vec<T>| {
        if let Ok(before) = written {
            written = writer.write_all(bytemuck::cast_slice(block)).map(|()| before + block.len());
        }
        block.clear();
    };
    // Unlike `next`, `for_each` runs nested iterators as nested loops.
    numbers.for_each(|number| {
        block.push(number);
        if block.len() == BLOCK_LENGTH {
            flush(&mut block);
        }
    });
    flush(&mut block);
    if written? == count { Ok(()) } else { Err("the values do not fill the array".into()) }
}

pub fn write<T: npyz::AutoSerialize + Pod>(
    mut writer: impl Write,
    shape: &[usize],
    values: impl Iterator<Item = T>,
) -> FormatResult<()> {
    write_header::<T>(&mut writer, shape)?;
    write_numbers(writer, shape.iter().product(), values)
}

/// Writes real or complex floats. Each complex value takes two of the `numbers`: its real and its imaginary part.
pub fn write_floats(
    mut writer: impl Write,
    shape: &[usize],
    numbers: impl Iterator<Item = f64>,
    is_complex: bool,
    precision: Precision,
) -> FormatResult<()> {
    write_float_header(&mut writer, shape, is_complex, precision)?;
    let count = shape.iter().product::<usize>() * (1 + usize::from(is_complex));
    match precision {
        Precision::F32 => write_numbers(writer, count, numbers.map(|number| number as f32)),
        Precision::F64 => write_numbers(writer, count, numbers),
    }
}

fn check(signals: &[Signal]) -> Option<Message> {
    let differs = |signal: &Signal| (signal.shape, signal.channels()) != (signals[0].shape, signals[0].channels());
    signals.iter().any(differs).then(|| "one array cannot hold signals of several sizes; name a folder".into())
}

fn write_signals(writer: &mut dyn WriteSeek, output: Output<'_>) -> FormatResult<()> {
    let array = stack_signals(output.signals)?;
    match array.is_complex() {
        true => write_floats(writer, array.shape(), array.numbers(), true, array.precision()),
        false => write_floats(writer, array.shape(), array.real.iter().copied(), false, array.precision()),
    }
}
