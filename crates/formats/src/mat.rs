//! Reads and writes numeric arrays in MATLAB level 5 files (`save -v6` and `-v7`).
//!
//! After a header of 128 bytes, each variable is an element: a type, a length, and that many bytes. The bytes may be a
//! compressed element. A matrix holds four elements: flags, sizes, name and values. A complex one has its imaginary
//! parts as a fifth. A cell or a struct holds further matrices in place of the values.

use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use dcsc_base::{Array, Precision, limits};
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;
use ndarray::{ArrayD, IxDyn, ShapeBuilder};

use crate::common::{Variable, leading_text};
use crate::{Format, FormatResult, Kind, NumberKind, NumberType, OutputTag, Reader, Request, StoredArray, open};

pub const FORMAT: Format = Format {
    comment: Some(leading_text),
    ..Format::new(
        Kind::Arrays,
        &["mat"],
        |probe| probe.has(124, b"\0\x01IM") || probe.has(124, b"\x01\0MI"),
        Reader::Array(read),
    )
};

const INT8: u32 = 1;
const INT32: u32 = 5;
const UINT32: u32 = 6;
const DOUBLE: u32 = 9;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const CELL_CLASS: u32 = 1;
const STRUCT_CLASS: u32 = 2;
const OBJECT_CLASS: u32 = 3;
const TEXT_CLASS: u32 = 4;
/// The numeric classes of a matrix run from double (6) to uint64 (15).
const DOUBLE_CLASS: u32 = 6;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = DOUBLE_CLASS..=15;
/// The class of strings, tables and similar objects, which have a name but no sizes.
const OPAQUE_CLASS: u32 = 17;
const IS_COMPLEX: u32 = 0x800;
/// The largest number of doubles in one variable that MATLAB can load from this format.
pub const MAX_DOUBLES: usize = (1 << 28) - 64;

struct ElementReader<R> {
    reader: R,
    big_endian: bool,
}

struct MatrixHeader {
    flags: u32,
    shape: Vec<u64>,
    name: String,
}

impl<R: Read> ElementReader<R> {
    fn word(&self, bytes: [u8; 4]) -> u32 {
        if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    fn next_word(&mut self) -> FormatResult<u32> {
        let mut bytes = [0; 4];
        self.reader.read_exact(&mut bytes).map_err(|_| "the file is truncated or damaged")?;
        Ok(self.word(bytes))
    }

    /// Reads an element's tag: the type, the length in bytes, and the padding after the data. An element of up to four
    /// bytes packs its type and length into one word.
    fn tag(&mut self) -> FormatResult<(u32, usize, usize)> {
        let first = self.next_word()?;
        match first as usize >> 16 {
            0 => self.next_word().map(|length| (first, length as usize, length.wrapping_neg() as usize % 8)),
            length @ ..=4 => Ok((first & 0xffff, length, 4 - length)),
            _ => Err("the file is damaged".into()),
        }
    }

    /// Reads the data of a short element, such as a name.
    fn bytes(&mut self) -> FormatResult<Vec<u8>> {
        let (_, length, padding) = self.tag()?;
        if length > limits::MAX_HEADER_BYTES {
            return Err(
                format!("a header declares {length} bytes, but the limit is {}", limits::MAX_HEADER_BYTES).into()
            );
        }
        let mut bytes = vec![0; length + padding];
        self.reader.read_exact(&mut bytes).map_err(|_| "the file is truncated or damaged")?;
        bytes.truncate(length);
        Ok(bytes)
    }

    fn words(&mut self) -> FormatResult<Vec<u32>> {
        Ok(self.bytes()?.as_chunks().0.iter().map(|&bytes| self.word(bytes)).collect())
    }

    /// Reads the flags, sizes and name of a matrix, but not the values.
    fn matrix_header(&mut self) -> FormatResult<MatrixHeader> {
        let flags = *self.words()?.first().ok_or("the file is damaged")?;
        let shape = if flags & 0xff == OPAQUE_CLASS { Vec::new() } else { self.words()? };
        let name = String::from_utf8_lossy(&self.bytes()?).into_owned();
        Ok(MatrixHeader { flags, shape: shape.into_iter().map(u64::from).collect(), name })
    }

    /// Reads the values of a matrix, which may be stored in a narrower type than the matrix's class.
    fn values(&mut self, count: usize) -> FormatResult<Vec<f64>> {
        let (stored, length, padding) = self.tag()?;
        let (kind, bytes) = match stored {
            1 | 3 | 5 => (NumberKind::Signed, 1 << (stored / 2)),
            2 | 4 | 6 => (NumberKind::Unsigned, 1 << (stored / 2 - 1)),
            7 => (NumberKind::Float, 4),
            DOUBLE => (NumberKind::Float, 8),
            12 => (NumberKind::Signed, 8),
            13 => (NumberKind::Unsigned, 8),
            _ => return Err("the file is damaged: the values have no numeric type".into()),
        };
        if length != count * bytes {
            return Err(format!("the file is damaged: an array of {count} values has {length} bytes").into());
        }
        let values = NumberType { kind, bytes, big_endian: self.big_endian }.read(&mut self.reader, count)?;
        std::io::copy(&mut self.reader.by_ref().take(padding as u64), &mut std::io::sink())?;
        Ok(values)
    }

    /// Reads a matrix whose header has been read.
    fn array(&mut self, MatrixHeader { flags, shape, name }: MatrixHeader) -> FormatResult<Array> {
        if !NUMERIC_CLASSES.contains(&(flags & 0xff)) {
            return Err(
                format!("`{name}` is text, an object or a sparse matrix; save the numbers as a plain array").into()
            );
        }
        let is_complex = flags & IS_COMPLEX != 0;
        limits::check_numbers(&shape, is_complex)?;
        let shape: Vec<usize> = shape.into_iter().map(|size| size as usize).collect();
        let precision = if matches!(flags & 0xff, DOUBLE_CLASS | 14 | 15) { Precision::F64 } else { Precision::F32 };
        let mut part = || -> FormatResult<ArrayD<f64>> {
            Ok(ArrayD::from_shape_vec(IxDyn(&shape).f(), self.values(shape.iter().product())?)?)
        };
        Ok(Array { real: part()?, imaginary: is_complex.then(part).transpose()?.map(Box::new), precision })
    }
}

/// Returns a reader for the variable at byte `start`, and the offset of the next variable.
fn open_variable<'a>(
    file: &'a mut ElementReader<impl Read + Seek>,
    start: u64,
) -> FormatResult<(ElementReader<Box<dyn Read + 'a>>, u64)> {
    file.reader.seek(SeekFrom::Start(start))?;
    let (kind, length, _) = file.tag()?;
    let big_endian = file.big_endian;
    let stored = file.reader.by_ref().take(length as u64);
    let reader: Box<dyn Read> = if kind == COMPRESSED { Box::new(ZlibDecoder::new(stored)) } else { Box::new(stored) };
    let mut elements = ElementReader { reader, big_endian };
    match if kind == COMPRESSED { elements.tag()?.0 } else { kind } {
        MATRIX => Ok((elements, start + 8 + length as u64)),
        _ => Err("the file is damaged: an element is not a variable".into()),
    }
}

type NestedReader<'a> = ElementReader<&'a mut dyn Read>;

/// Calls `visit` on a matrix or, for a struct or a cell, on every matrix inside. Each gets the name that MATLAB would
/// use, such as `data.trial{2}`.
fn walk(
    elements: &mut NestedReader<'_>,
    header: MatrixHeader,
    depth: usize,
    visit: &mut dyn FnMut(&mut NestedReader<'_>, MatrixHeader) -> FormatResult<()>,
) -> FormatResult<()> {
    let class = header.flags & 0xff;
    let fields = match class {
        CELL_CLASS | STRUCT_CLASS | OBJECT_CLASS if depth >= limits::MAX_NESTING => {
            return Err(format!("the structs are nested beyond the limit of {}", limits::MAX_NESTING).into());
        }
        CELL_CLASS => vec![String::new()],
        STRUCT_CLASS | OBJECT_CLASS => {
            if class == OBJECT_CLASS {
                elements.bytes()?;
            }
            let length = elements.words()?.first().map_or(1, |&length| length.max(1) as usize);
            let text = |name: &[u8]| String::from_utf8_lossy(name).split('\0').next().unwrap_or_default().to_owned();
            elements.bytes()?.chunks(length).map(text).collect()
        }
        // The labels inside a struct would crowd the list of arrays.
        TEXT_CLASS if depth > 0 => return Ok(()),
        _ => return visit(elements, header),
    };
    let count = limits::check_shape(&header.shape)?;
    for position in 0..count * fields.len() {
        let (parent, number, field) = (&header.name, position / fields.len() + 1, &fields[position % fields.len()]);
        let name = match (class, count) {
            (CELL_CLASS, _) => format!("{parent}{{{number}}}"),
            (_, 1) => format!("{parent}.{field}"),
            _ => format!("{parent}({number}).{field}"),
        };
        let (MATRIX, length, _) = elements.tag()? else {
            return Err(format!("the file is damaged: `{name}` is not a matrix").into());
        };
        if length > 0 {
            let mut stored = (&mut elements.reader).take(length as u64);
            let mut inner = NestedReader { reader: &mut stored, big_endian: elements.big_endian };
            let header = MatrixHeader { name, ..inner.matrix_header()? };
            walk(&mut inner, header, depth + 1, visit)?;
            std::io::copy(&mut stored, &mut std::io::sink())?;
        }
    }
    Ok(())
}

fn read(path: &Path, request: Request<'_>) -> FormatResult<StoredArray> {
    let mut reader = open(path)?;
    let mut header = [0; 128];
    reader.read_exact(&mut header)?;
    let end = reader.seek(SeekFrom::End(0))?;
    let big_endian = header[126] == b'M';
    let mut file = ElementReader { reader, big_endian };
    let mut next = 128;
    let mut starts = Vec::new();
    let mut variables = Vec::new();
    while next < end {
        let (mut elements, after) = open_variable(&mut file, next)?;
        let header = elements.matrix_header()?;
        let list = &mut |_: &mut NestedReader<'_>, MatrixHeader { flags, shape, name }| {
            let shape = NUMERIC_CLASSES.contains(&(flags & 0xff)).then_some(shape);
            variables.push(Variable { name, shape, is_complex: flags & IS_COMPLEX != 0 });
            starts.push(next);
            Ok(limits::check_variables(variables.len())?)
        };
        // MATLAB stores the internal data of objects in a variable with no name.
        if !header.name.is_empty() {
            walk(&mut NestedReader { reader: &mut elements.reader, big_endian }, header, 0, list)?;
        }
        next = after;
    }
    let chosen = request.choose(&variables)?;
    let (mut elements, _) = open_variable(&mut file, starts[chosen])?;
    let header = elements.matrix_header()?;
    let mut array = None;
    let read_chosen = &mut |inner: &mut NestedReader<'_>, header: MatrixHeader| {
        if header.name == variables[chosen].name {
            array = Some(inner.array(header)?);
        }
        Ok(())
    };
    walk(&mut NestedReader { reader: &mut elements.reader, big_endian }, header, 0, read_chosen)?;
    // Reading to the end verifies the checksum of a compressed variable.
    std::io::copy(&mut elements.reader.take(64), &mut std::io::sink())?;
    Ok(StoredArray { has_no_vectors: true, ..array.ok_or("the file changed while it was read")?.into() })
}

pub fn write_header(mut writer: impl Write) -> FormatResult<()> {
    write!(writer, "{:116}", format!("MATLAB 5.0 MAT-file, {}", OutputTag::Model.text()))?;
    Ok(writer.write_all(b"\0\0\0\0\0\0\0\0\0\x01IM")?)
}

/// Appends a compressed array of at most [`MAX_DOUBLES`] numbers. A complex array has 2 `parts`. `write_part` writes the
/// real or the imaginary parts, as little-endian doubles in column-major order.
pub fn write(
    mut writer: impl Write + Seek,
    name: &str,
    shape: &[usize],
    parts: usize,
    write_part: impl Fn(usize, &mut dyn Write) -> std::io::Result<()>,
) -> FormatResult<()> {
    let tag = |kind: u32, length: usize| [kind, length as u32].map(u32::to_le_bytes).concat();
    let element =
        |kind: u32, bytes: &[u8]| [&tag(kind, bytes.len()), bytes, &[0; 8][..bytes.len().wrapping_neg() % 8]].concat();
    let sizes: Vec<u8> = shape.iter().flat_map(|&size| (size as u32).to_le_bytes()).collect();
    let length = 8 * shape.iter().product::<usize>();
    let flags = if parts > 1 { DOUBLE_CLASS | IS_COMPLEX } else { DOUBLE_CLASS };
    let header = [element(UINT32, &tag(flags, 0)), element(INT32, &sizes), element(INT8, name.as_bytes())].concat();

    let start = writer.stream_position()?;
    writer.write_all(&[0; 8])?;
    let mut stream = BufWriter::new(ZlibEncoder::new(&mut writer, flate2::Compression::fast()));
    stream.write_all(&[tag(MATRIX, header.len() + parts * (8 + length)), header].concat())?;
    for part in 0..parts {
        stream.write_all(&tag(DOUBLE, length))?;
        write_part(part, &mut stream)?;
    }
    stream.into_inner().map_err(|error| error.into_error())?.finish()?;
    let end = writer.stream_position()?;
    writer.seek(SeekFrom::Start(start))?;
    writer.write_all(&tag(COMPRESSED, (end - start - 8) as usize))?;
    Ok(writer.seek(SeekFrom::Start(end)).map(drop)?)
}
