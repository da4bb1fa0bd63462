//! Reads and writes NIfTI-1 volumes. The first axis of the file is x.

use std::io::{Read, Write};
use std::path::Path;

use dcsc_base::{Depth, Message, Signal, Storage, Tags, limits};
use flate2::write::GzEncoder;
use nifti::{Endianness, NiftiHeader, NiftiType};
use serde_json::json;

use crate::NumberKind::{self, Float, Signed, Unsigned};
use crate::common::{
    RawVolume, Resampling, foreign_geometry, leading_text, one_volume_file, open_unzipped, write_samples,
};
use crate::{
    Format, FormatResult, Kind, NumberType, Output, OutputTag, Reader, Request, Stack, WriteSeek, Writer, has_extension,
};

pub const FORMAT: Format = Format {
    writer: Some(Writer {
        holds_floats: true,
        holds_complex: true,
        loss: |signal| foreign_geometry(signal, "nifti"),
        ..Writer::new(check, write)
    }),
    comment: Some(leading_text),
    ..Format::new(Kind::Pictures, &["nii", "nii.gz"], |probe| probe.unzipped().has(344, b"n+1\0"), Reader::Stack(read))
};

const HEADER_BYTES: usize = 348;
const TYPES: [(NiftiType, NumberKind, usize); 10] = [
    (NiftiType::Uint8, Unsigned, 1),
    (NiftiType::Uint16, Unsigned, 2),
    (NiftiType::Uint32, Unsigned, 4),
    (NiftiType::Uint64, Unsigned, 8),
    (NiftiType::Int8, Signed, 1),
    (NiftiType::Int16, Signed, 2),
    (NiftiType::Int32, Signed, 4),
    (NiftiType::Int64, Signed, 8),
    (NiftiType::Float32, Float, 4),
    (NiftiType::Float64, Float, 8),
];
/// Each with the type of its two parts.
const COMPLEX_TYPES: [(NiftiType, NumberKind, usize); 2] =
    [(NiftiType::Complex64, Float, 4), (NiftiType::Complex128, Float, 8)];

/// The columns, rows, slices and volumes.
fn sizes(header: &NiftiHeader) -> FormatResult<[u64; 4]> {
    let sizes: Vec<u64> = header.dim()?.iter().map(|&size| size.into()).chain([1; 3]).collect();
    Ok([sizes[0], sizes[1], sizes[2], sizes[3..].iter().fold(1, |count, &size| size.saturating_mul(count))])
}

fn read<'a>(path: &Path, request: Request<'a>) -> FormatResult<Box<dyn Stack + 'a>> {
    let mut file = open_unzipped(path)?;
    let mut bytes = [0; HEADER_BYTES];
    file.read_exact(&mut bytes)?;
    let header = NiftiHeader::from_reader(&bytes[..])?;
    let stored = header.data_type()?;
    let is_complex = COMPLEX_TYPES.iter().any(|(known, ..)| *known == stored);
    let &(_, kind, width) = (TYPES.iter().chain(&COMPLEX_TYPES).find(|(known, ..)| *known == stored))
        .ok_or(format!("NIfTI's type {stored:?} is not supported; save the volume as float32 or complex64"))?;
    let offset = (header.vox_offset as usize).max(HEADER_BYTES + 4);
    if offset > limits::MAX_META_BYTES {
        return Err("the header is damaged: the samples begin too late".into());
    }
    let mut extensions = Vec::new();
    file.take((offset - HEADER_BYTES) as u64).read_to_end(&mut extensions)?;
    // A factor of 0 or NaN means that there is no scaling.
    let calibration = Some([header.scl_slope, header.scl_inter].map(f64::from))
        .filter(|&[factor, offset]| factor.is_normal() && offset.is_finite() && [factor, offset] != [1.0, 0.0]);
    let tags =
        Tags { stored: json!({ "nifti": hex::encode(bytes) }).into(), display: json!(hex::encode(extensions)).into() };
    let number_type = NumberType { kind, bytes: width, big_endian: header.endianness == Endianness::Big };
    let [x, y, z, volumes] = sizes(&header)?;
    let storage = Storage { calibration, is_complex, tags: Some(tags), ..Storage::default() };
    Ok(Box::new(RawVolume::new(path, offset as u64, number_type, [volumes, z, y, x], storage, request)?))
}

fn check(signals: &[Signal]) -> Option<Message> {
    let is_long = signals[0].shape.extents().into_iter().chain([signals.len()]).any(|size| size > i16::MAX as usize);
    one_volume_file(signals).or(is_long.then(|| "NIfTI holds at most 32,767 samples along an axis; use .tif".into()))
}

/// The input's header with its extensions.
fn input_header(signal: &Signal) -> Option<(NiftiHeader, Vec<u8>)> {
    let tags = signal.storage.tags.as_ref()?;
    let mut bytes = hex::decode(tags.stored.get("nifti")?.as_str()?).ok()?;
    let header = NiftiHeader::from_reader(&bytes[..]).ok()?;
    bytes.truncate(HEADER_BYTES);
    bytes.extend(hex::decode(tags.display.as_str().unwrap_or("00000000")).ok()?);
    Some((header, bytes))
}

/// Moves both of the header's transforms to the new grid.
fn resample(header: &mut NiftiHeader, Resampling { step, first, .. }: &Resampling) {
    let [step, first] = [step, first].map(|values| values.map(|value| value as f32));
    for row in [&mut header.srow_x, &mut header.srow_y, &mut header.srow_z] {
        for axis in 0..3 {
            row[3] += row[axis] * first[axis];
            row[axis] *= step[axis];
        }
    }
    // The quaternion (a, u) turns v into v + 2u × (u × v + a·v). A negative `pixdim[0]` mirrors z.
    let mut v = [0, 1, 2].map(|axis| first[axis] * header.pixdim[axis + 1]);
    v[2] *= if header.pixdim[0] < 0.0 { -1.0 } else { 1.0 };
    let u = [header.quatern_b, header.quatern_c, header.quatern_d];
    let a = (1.0 - u.iter().map(|part| part * part).sum::<f32>()).max(0.0).sqrt();
    let cross =
        |v: [f32; 3], axis: usize| u[(axis + 1) % 3] * v[(axis + 2) % 3] - u[(axis + 2) % 3] * v[(axis + 1) % 3];
    let inner = [0, 1, 2].map(|axis| cross(v, axis) + a * v[axis]);
    for (axis, origin) in [&mut header.quatern_x, &mut header.quatern_y, &mut header.quatern_z].into_iter().enumerate()
    {
        *origin += v[axis] + 2.0 * cross(inner, axis);
        header.pixdim[axis + 1] *= step[axis];
    }
}

/// The `nifti` library's writer would reset the scaling, so the fields that change are set in the input's own header.
pub fn spacing(signal: &Signal) -> Option<[Option<f64>; 3]> {
    let (header, _) = input_header(signal)?;
    let [x, y, z, _] = sizes(&header).ok()?.map(|size| size as usize);
    let Resampling { step, .. } = Resampling::of(std::slice::from_ref(signal), Some([x, y, z]));
    // The lowest three bits name the unit of length.
    let metres = [None, Some(1.0), Some(1e-3), Some(1e-6)].get(usize::from(header.xyzt_units & 7)).copied().flatten();
    Some([2, 1, 0].map(|axis| Some(metres? * step[axis] * f64::from(header.pixdim[axis + 1]))))
}

fn write(writer: &mut dyn WriteSeek, Output { signals, path, .. }: Output<'_>) -> FormatResult<()> {
    let first = &signals[0];
    let input = input_header(first);
    let input_sizes = input.as_ref().map(|(header, _)| sizes(header)).transpose()?.map(|all| all.map(|n| n as usize));
    let grid = Resampling::of(signals, input_sizes.map(|[x, y, z, _]| [x, y, z]));
    let blank = NiftiHeader { pixdim: [1.0; 8], ..NiftiHeader::default() };
    let (mut header, mut bytes) = input.unwrap_or((blank, vec![0; HEADER_BYTES + 4]));
    resample(&mut header, &grid);
    if input_sizes != Some(grid.sizes) {
        header.dim = [if grid.sizes[3] > 1 { 4 } else { 3 }, 1, 1, 1, 1, 1, 1, 1];
        (1..).zip(grid.sizes).for_each(|(axis, size)| header.dim[axis] = size as u16);
    }
    let big_endian = header.endianness == Endianness::Big;
    let is_alike = |other: &Signal| {
        let form = |storage: &Storage| (storage.depth, storage.signed, storage.calibration);
        form(&other.storage) == form(&first.storage)
    };
    let scale = first.integer_scale().filter(|_| signals.iter().all(is_alike) && !first.is_complex());
    let floats = NumberType::native(Float, if first.storage.depth == Depth::Float64 { 8 } else { 4 });
    let number_type = NumberType { big_endian, ..scale.map_or(floats, |_| NumberType::of(first)) };
    let types = if first.is_complex() { &COMPLEX_TYPES[..] } else { &TYPES };
    let &(code, ..) = types
        .iter()
        .find(|&&(_, kind, bytes)| (kind, bytes) == (number_type.kind, number_type.bytes))
        .expect("NIfTI has every type");
    let [factor, offset] = scale.and(first.storage.calibration).unwrap_or([1.0, 0.0]).map(|value| value as f32);

    let length = bytes.len();
    let mut set = |at: usize, kind: NumberKind, width: usize, values: &[f32]| {
        let mut field = Vec::new();
        values.iter().for_each(|&value| NumberType { kind, bytes: width, big_endian }.push(value.into(), &mut field));
        bytes[at..][..field.len()].copy_from_slice(&field);
    };
    set(0, Signed, 4, &[HEADER_BYTES as f32]);
    set(40, Signed, 2, &header.dim.map(f32::from));
    set(70, Signed, 2, &[f32::from(code as i16), (8 * first.parts() * number_type.bytes) as f32]);
    set(76, Float, 4, &[&header.pixdim[..], &[length as f32, factor, offset]].concat());
    set(268, Float, 4, &[header.quatern_x, header.quatern_y, header.quatern_z]);
    set(280, Float, 4, &[header.srow_x, header.srow_y, header.srow_z].concat());
    // The tag takes the place of `db_name`, which NIfTI does not use.
    bytes[14..32].copy_from_slice(format!("{:\0<18}", OutputTag::Result.text()).as_bytes());
    bytes[344..HEADER_BYTES].copy_from_slice(b"n+1\0");

    let write_all = |writer: &mut dyn Write| {
        writer.write_all(&bytes)?;
        write_samples(writer, signals, number_type, scale)
    };
    if !has_extension(path, &["gz"]) {
        return write_all(writer);
    }
    let mut zipped = GzEncoder::new(writer, flate2::Compression::fast());
    write_all(&mut zipped)?;
    Ok(zipped.try_finish()?)
}
