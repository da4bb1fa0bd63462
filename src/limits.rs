//! The most that a file may claim to hold. Each limit is checked before anything of that size is
//! allocated, and `docs/files.md` lists them.

/// In one picture or frame.
pub const PIXELS: u64 = 250_000_000;
/// In one file or array, once it is decompressed.
pub const VALUES: u64 = 4_000_000_000;
pub const CHANNELS: usize = 4096;
pub const FILTERS: usize = 1 << 20;
/// In all filters together.
pub const TAPS: u64 = 1 << 28;
/// Of an array.
pub const AXES: usize = 32;
/// Of an array's header, and of the JSON in one of our archives.
pub const HEADER_BYTES: usize = 1 << 16;
pub const META_BYTES: usize = 1 << 28;
/// Of groups in an HDF5 file.
pub const NESTING: usize = 16;

/// The number of values in an array of this shape, if that is allowed and there is room for them.
pub fn values(shape: &[u64]) -> Result<usize, String> {
    if shape.len() > AXES {
        return Err(format!("it claims {} axes, but the limit is {AXES}", shape.len()));
    }
    // An empty axis does not excuse the others.
    if shape.iter().fold(1u64, |count, &size| count.saturating_mul(size.max(1))) > VALUES {
        return Err(format!(
            "it claims the shape {shape:?}, but the limit is {VALUES} values; split it, if it is not damaged"
        ));
    }
    let count = shape.iter().product::<u64>() as usize;
    // Readers hold the values as they are stored, and as f64. Trying that first turns an abort into an error.
    let bytes = count.saturating_mul(16);
    let mut trial = Vec::<u8>::new();
    if bytes > 1 << 24 && std::hint::black_box(&mut trial).try_reserve_exact(bytes).is_err() {
        return Err(format!(
            "its shape {shape:?} needs {} MiB, but there is not that much memory; split it",
            bytes >> 20
        ));
    }
    std::hint::black_box(trial);
    Ok(count)
}

pub fn picture(height: u64, width: u64, channels: usize) -> Result<(), String> {
    if height.saturating_mul(width) > PIXELS {
        return Err(format!(
            "it claims {height}x{width} pixels, but the limit is {PIXELS}; crop it, if it is not damaged"
        ));
    }
    self::channels(channels)?;
    values(&[height, width, channels as u64]).map(drop)
}

pub fn channels(count: usize) -> Result<(), String> {
    match count {
        ..=CHANNELS => Ok(()),
        _ => Err(format!("it has {count} channels, but the limit is {CHANNELS}; check --axes")),
    }
}

pub fn filters(count: usize, taps_of_each: usize) -> Result<(), String> {
    if count > FILTERS || (count as u64).saturating_mul(taps_of_each as u64) > TAPS {
        return Err(format!(
            "{count} filters of {taps_of_each} taps are beyond the limit of {FILTERS} filters and {TAPS} taps in all; use fewer or smaller ones"
        ));
    }
    Ok(())
}
