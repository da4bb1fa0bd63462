//! Opens the recordings that are read straight from their files: raw samples, EDF and BDF.

use std::path::Path;
use std::sync::Arc;

use dcsc_base::{Details, Error, Medium, Message, Result, Shape, Signal, limits, message, short_number};
use dcsc_formats::{Format, Recording, RecordingHeader, has_extension, open};

use super::lazy_signal::{LazySignal, SampleSource, StoredSignal};
use super::sample_file::{SampleFile, SampleLayout};
use crate::options::{RawLayout, ReadOptions};

/// A note names no more channels than this.
const MAX_LISTED: usize = 8;

/// A recording without its samples. `axes` is their order in an array of results.
fn header(path: &Path, length: usize, axes: &str) -> Result<Signal> {
    let shape = Shape::new(&[length]).ok_or_else(|| Error::unreadable(path, "the file is empty or too long"))?;
    let mut header = Signal::new(&path.display().to_string(), Medium::Array, shape, Vec::new());
    header.storage.axes = Some(axes.into());
    Ok(header)
}

pub fn read_raw(path: &Path, raw: RawLayout, options: &ReadOptions, warn: &dyn Fn(Message)) -> Result<LazySignal> {
    let RawLayout { number, channels, .. } = raw;
    let bytes = open(path)?.get_ref().metadata().map_err(|error| Error::unreadable(path, error))?.len() as usize;
    let frame = channels * number.bytes;
    if !bytes.is_multiple_of(frame) {
        let problem = message!(
            "its {bytes} bytes are no multiple of the {frame} that ",
            [raw = raw],
            " takes for one sample of each channel; check the type and the channels, and that the file has no header"
        );
        return Err(Error::unreadable(path, problem));
    }
    if has_extension(path, Format::of(path)?.extensions) {
        warn(message!("the file has a format of its own, but ", [raw], " reads all its bytes as samples"));
    }
    let mut header = header(path, bytes / frame, "xc")?;
    header.storage.depth = number.unscaled_depth().precision().into();
    header.storage.sample_rate = options.sample_rate;
    let file = Arc::new(SampleFile::existing(path, 0, number, 1));
    let source = SampleSource::Strided(file.clone(), SampleLayout { first: 0, strides: [1, 0, 0, channels] });
    let (stored, kept) = StoredSignal::new(header, channels, source, options).cut(options)?;
    let masks_nan = file.count_nan(kept.start * channels..kept.end * channels)? > 0;
    StoredSignal { masks_nan, ..stored }.hold_if_small(options)
}

pub fn read(
    path: &Path,
    recording: Arc<dyn Recording>,
    options: &ReadOptions,
    note: &dyn Fn(Message),
) -> Result<LazySignal> {
    let RecordingHeader { length, sample_rate, names, units, has_gaps } = recording.header();
    limits::check_shape(&[*length as u64]).map_err(|problem| Error::unreadable(path, problem))?;
    let mut header = header(path, *length, "cx")?;
    header.storage.sample_rate = Some(*sample_rate);
    header.storage.set_details(Details { channel_names: names.clone(), units: units.clone(), ..Details::default() });
    note(describe(recording.header()));
    let reader = Arc::clone(&recording);
    let source = SampleSource::Recording { read: Arc::new(move |positions| reader.read(positions)), first: 0 };
    let (stored, _) = StoredSignal::new(header, names.len(), source, options).cut(options)?;
    StoredSignal { masks_nan: *has_gaps, ..stored }.hold_if_small(options)
}

fn describe(RecordingHeader { sample_rate, names, units, .. }: &RecordingHeader) -> Message {
    let with_unit =
        |(name, unit): (&String, &String)| if unit.is_empty() { name.clone() } else { format!("{name} ({unit})") };
    let listed = Vec::from_iter(names.iter().zip(units).take(MAX_LISTED).map(with_unit)).join(", ");
    let more = if names.len() > MAX_LISTED { " and others" } else { "" };
    message!((names.len()), " channel(s) at ", (short_number(*sample_rate)), " Hz: {listed}{more}")
}
