//! Reads and writes MRC and CCP4 maps, and MRC stacks of pictures. The file's columns are x.

use std::io::Read;
use std::path::Path;

use dcsc_base::{Signal, Storage, Tags, limits};
use mrc::{FileEndian, Header};
use serde_json::json;

use crate::NumberKind::{Float, Signed, Unsigned};
use crate::common::{
    RawVolume, Resampling, foreign_geometry, leading_text, one_volume_file, open_unzipped, write_samples,
};
use crate::{
    Format, FormatResult, Kind, NumberType, Output, OutputTag, Probe, Reader, Request, Stack, WriteSeek, Writer,
    has_extension,
};

pub const FORMAT: Format = Format {
    writer: Some(Writer {
        holds_floats: true,
        loss: |signal| foreign_geometry(signal, "mrc"),
        ..Writer::new(one_volume_file, write)
    }),
    comment: Some(leading_text),
    ..Format::new(Kind::Pictures, &["mrc", "mrcs", "ccp4", "map", "rec", "st"], detect, Reader::Stack(read))
};

const HEADER_BYTES: usize = 1024;

/// Files from before the year 2000 have no magic number.
fn detect(probe: &Probe<'_>) -> bool {
    let inside = probe.unzipped();
    !inside.is_text() && (inside.has(208, b"MAP") || has_extension(probe.path, &["mrc", "mrcs"]))
}

fn read<'a>(path: &Path, request: Request<'a>) -> FormatResult<Box<dyn Stack + 'a>> {
    let mut file = open_unzipped(path)?;
    let mut bytes = [0; HEADER_BYTES];
    file.read_exact(&mut bytes).or(Err("the file is truncated inside its header"))?;
    let header = Header::decode_from_bytes(&bytes);
    let (kind, width) = match header.mode {
        // IMOD stored unsigned bytes before the standard made them signed, and says which.
        0 if header.detect_imod().is_some_and(|imod| !imod.bytes_are_signed) => (Unsigned, 1),
        0 => (Signed, 1),
        1 => (Signed, 2),
        2 => (Float, 4),
        3 | 4 => return Err("complex MRC files are not supported; save the volume as .npy or NIfTI".into()),
        6 => (Unsigned, 2),
        12 => (Float, 2),
        mode => return Err(format!("MRC's mode {mode} is not supported; save the file with mode 2 (float32)").into()),
    };
    let extended_bytes = usize::try_from(header.nsymbt).ok().filter(|&bytes| bytes <= limits::MAX_META_BYTES);
    let extended_bytes = extended_bytes.ok_or("the size of the extended header is damaged")? as u64;
    let mut extended = Vec::new();
    file.take(extended_bytes).read_to_end(&mut extended)?;
    let tags =
        Tags { stored: json!({ "mrc": hex::encode(bytes) }).into(), display: json!(hex::encode(extended)).into() };
    let number_type = NumberType { kind, bytes: width, big_endian: header.detect_endian() == FileEndian::BigEndian };
    let storage = Storage { tags: Some(tags), ..Storage::default() };
    let offset = HEADER_BYTES as u64 + extended_bytes;
    let mut volume =
        RawVolume::new(path, offset, number_type, sizes(&header).map(|size| size as u64), storage, request)?;
    volume.is_volume &= header.ispg != 0;
    Ok(Box::new(volume))
}

/// The volumes, slices, rows and columns.
fn sizes(header: &Header) -> [usize; 4] {
    let is_divided = header.is_volume_stack() && header.mz > 0 && header.nz % header.mz == 0;
    let slices = if is_divided { header.mz } else { header.nz.max(1) };
    [header.nz / slices, slices, header.ny, header.nx].map(|size| size.max(0) as usize)
}

/// The input's header, and its extended header.
fn input_header(signal: &Signal) -> Option<(Header, Vec<u8>)> {
    let tags = signal.storage.tags.as_ref()?;
    let bytes = hex::decode(tags.stored.get("mrc")?.as_str()?).ok()?.try_into().ok()?;
    Some((Header::decode_from_bytes(&bytes), hex::decode(tags.display.as_str().unwrap_or_default()).ok()?))
}

pub fn spacing(signal: &Signal) -> Option<[Option<f64>; 3]> {
    let (header, _) = input_header(signal)?;
    let [x, y, z, _] = sizes(&header);
    let Resampling { step, .. } = Resampling::of(std::slice::from_ref(signal), Some([x, y, z]));
    // Programs that know no voxel size write 1 ångström.
    let voxel = header.voxel_size().map(|size| (size != 1.0).then_some(1e-10 * f64::from(size)));
    let along = |axis: usize| {
        [header.mapc, header.mapr, header.maps][axis].checked_sub(1).filter(|along| (0..3).contains(along))
    };
    Some([2, 1, 0].map(|axis| Some(voxel[along(axis).map_or(axis, |along| along as usize)]? * step[axis])))
}

/// Moves the header's cell and origin to the new grid.
fn resample(header: &mut Header, Resampling { sizes, step, first }: &Resampling, is_stack: bool) {
    let voxel = header.voxel_size().map(|size| if size.is_finite() { size } else { 0.0 });
    let starts = header.nstart();
    let (mut lengths, mut counts) = (header.cell_lengths(), header.sampling());
    // The file's columns, rows and slices may run along the axes of space in any order.
    for (axis, mapped) in [header.mapc, header.mapr, header.maps].into_iter().enumerate() {
        let along = if (1..=3).contains(&mapped) { mapped as usize - 1 } else { axis };
        header.origin[along] += voxel[along] * (starts[axis] as f32 + first[axis] as f32);
        counts[along] = if is_stack && axis == 2 { 1 } else { sizes[axis] as i32 };
        lengths[along] = voxel[along] * step[axis] as f32 * counts[along] as f32;
    }
    [header.xlen, header.ylen, header.zlen] = lengths;
    [header.mx, header.my, header.mz] = counts;
    [header.nxstart, header.nystart, header.nzstart] = [0; 3];
}

fn write(writer: &mut dyn WriteSeek, Output { signals, .. }: Output<'_>) -> FormatResult<()> {
    let first = &signals[0];
    let input = input_header(first);
    let input_sizes = input.as_ref().map(|(header, _)| sizes(header)).map(|[volumes, z, y, x]| [x, y, z, volumes]);
    let grid = Resampling::of(signals, input_sizes.map(|[x, y, z, _]| [x, y, z]));
    let [x, y, z, volumes] = grid.sizes.map(|size| size as i32);
    let (mut header, mut extended) = input.unwrap_or_else(|| {
        let mut header = Header::new();
        header.ispg = i32::from(first.shape.axes() == 3);
        (header, Vec::new())
    });
    if input_sizes != Some(grid.sizes) {
        let is_stack = header.ispg == 0;
        resample(&mut header, &grid, is_stack);
        [header.nx, header.ny, header.nz] = [x, y, z * volumes];
        if volumes > 1 && !is_stack {
            header.set_volume_stack(z);
        }
        // The extended header describes the input's slices.
        extended.clear();
    }
    let stored = NumberType::of(first);
    let is_plain = |signal: &Signal| {
        (signal.storage.depth, signal.storage.signed, signal.storage.calibration)
            == (first.storage.depth, first.storage.signed, None)
    };
    let has_unsigned_bytes = header.detect_imod().is_some_and(|imod| !imod.bytes_are_signed);
    let (mode, kind, bytes) = match (stored.kind, stored.bytes) {
        _ if !signals.iter().all(is_plain) => (2, Float, 4),
        (kind, 1) if (kind == Unsigned) == has_unsigned_bytes => (0, kind, 1),
        (Signed, ..=2) => (1, Signed, 2),
        (Unsigned, ..=2) => (6, Unsigned, 2),
        _ => (2, Float, 4),
    };
    let scale = first.integer_scale().filter(|_| kind != Float);
    let values = || {
        signals
            .iter()
            .flat_map(|signal| &signal.samples)
            .map(|&sample| scale.map_or(sample, |scale| scale.nearest(sample)))
    };
    let count = (signals.len() * first.samples.len()) as f64;
    let mean = values().sum::<f64>() / count;
    let deviation = (values().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt();
    let range = [values().fold(f64::INFINITY, f64::min), values().fold(f64::NEG_INFINITY, f64::max)];
    [header.dmin, header.dmax, header.dmean, header.rms] =
        [range[0], range[1], mean, deviation].map(|value| value as f32);
    (header.mode, header.nsymbt, header.map) = (mode, extended.len() as i32, *b"MAP ");
    let endian = header.detect_endian();
    header.set_file_endian(endian);
    header.add_label(OutputTag::Result.text());
    let mut encoded = [0; HEADER_BYTES];
    header.encode_to_bytes(&mut encoded);
    writer.write_all(&[&encoded[..], &extended].concat())?;
    write_samples(writer, signals, NumberType { kind, bytes, big_endian: endian == FileEndian::BigEndian }, scale)
}
