//! Limits on the sizes that a file may declare.
//!
//! Each limit is checked before memory of that size is allocated. `docs/files.md` lists the limits.

use crate::{Bytes, Message, message};

/// The largest number of pixels in one picture or frame.
pub const MAX_PIXELS: u64 = 250_000_000;
/// The largest number of values in one file or array, after decompression.
pub const MAX_VALUES: u64 = 4_000_000_000;
/// A file of codes holds coordinates as 32-bit integers.
pub const MAX_AXIS_LENGTH: usize = i32::MAX as usize;
pub const MAX_CHANNELS: usize = 4096;
/// The largest number of axes of an array.
pub const MAX_AXES: usize = 32;
/// The largest size of an array's header, in bytes.
pub const MAX_HEADER_BYTES: usize = 1 << 16;
/// The largest size of the JSON in an archive of dcsc-gpu, in bytes.
pub const MAX_META_BYTES: usize = 1 << 28;
/// The largest nesting depth of groups in an HDF5 file.
pub const MAX_NESTING: usize = 16;
/// The number of named arrays in one file.
const MAX_VARIABLES: usize = 1 << 20;

/// Returns the number of values in an array of this shape. Fails if the shape exceeds a limit.
pub fn check_shape(shape: &[u64]) -> Result<usize, Message> {
    if shape.len() > MAX_AXES {
        return Err(message!("the array has ", (shape.len()), " axes, but the limit is {MAX_AXES}"));
    }
    // An axis of length 0 counts as 1, so that the other axes are still checked.
    if shape.iter().fold(1u64, |count, &size| count.saturating_mul(size.max(1))) > MAX_VALUES {
        return Err(message!(
            "the shape {shape:?} exceeds the limit of {MAX_VALUES} values; split the data, or check the file for damage"
        ));
    }
    Ok(shape.iter().product::<u64>() as usize)
}

/// As [`check_shape`], and also fails if the array does not fit in memory.
pub fn check_values(shape: &[u64]) -> Result<usize, Message> {
    let count = check_shape(shape)?;
    // Readers hold the values both as stored and as f64. A trial allocation turns an out-of-memory abort into an error.
    let bytes = count.saturating_mul(16);
    let mut trial = Vec::<u8>::new();
    if bytes > 1 << 24 && std::hint::black_box(&mut trial).try_reserve_exact(bytes).is_err() {
        return Err(message!(
            "the shape {shape:?} needs ",
            (bytes >> 20),
            " MiB, but there is not enough memory; split the data"
        ));
    }
    std::hint::black_box(trial);
    Ok(count)
}

/// As [`check_values`], but returns the count of real numbers, of which a complex value has two.
pub fn check_numbers(shape: &[u64], is_complex: bool) -> Result<usize, Message> {
    if is_complex { check_values(&[shape, &[2]].concat()) } else { check_values(shape) }
}

pub fn check_picture(height: u64, width: u64, channels: usize) -> Result<(), Message> {
    if height.saturating_mul(width) > MAX_PIXELS {
        return Err(message!(
            "the size {height}x{width} exceeds the limit of {MAX_PIXELS} pixels; crop the picture, or check the file for damage"
        ));
    }
    check_channels(channels)?;
    check_values(&[height, width, channels as u64]).map(drop)
}

pub fn check_channels(count: usize) -> Result<(), Message> {
    match count {
        ..=MAX_CHANNELS => Ok(()),
        _ => Err(message!("there are {count} channels, but the limit is {MAX_CHANNELS}; check ", [axes])),
    }
}

pub fn check_variables(count: usize) -> Result<(), Message> {
    match count {
        ..=MAX_VARIABLES => Ok(()),
        _ => Err(message!("the file holds more than {MAX_VARIABLES} arrays; save the array that you need separately")),
    }
}

/// Fails if reading an input takes more `bytes` than the memory `limit` allows.
pub fn check_reading(bytes: usize, limit: Option<u64>) -> Result<(), Message> {
    let Some(limit) = limit.filter(|&limit| bytes as u64 > limit) else { return Ok(()) };
    let [needed, limit] = [bytes as u64, limit].map(Bytes);
    Err(message!(
        "reading the input takes {needed} or more, but ",
        [max_memory],
        " is {limit}; raise ",
        [max_memory],
        ", or split the input"
    ))
}
