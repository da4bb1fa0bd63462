//! Applies `seconds` to a recording.

use dcsc_base::{Error, Result, Signal, four_digits, message};
use dcsc_core::model::Region;

use crate::options::ReadOptions;

/// Fails if the options choose a stretch, but the signal is no recording.
pub fn check_axes(signal: &Signal, options: &ReadOptions) -> Result<()> {
    if options.seconds.is_some() && signal.shape.axes() > 1 {
        let problem = message!([seconds], " needs a recording with one axis; for a clip, pass ", [frames]);
        return Err(Error::data(&signal.name, problem));
    }
    Ok(())
}

/// The part of the signal that the options choose, if they choose one. Its start is recorded in the signal's storage.
pub fn choose(signal: &mut Signal, options: &ReadOptions) -> Result<Option<Region>> {
    let Some(stretch) = options.seconds else { return Ok(None) };
    check_axes(signal, options)?;
    let no_rate = || Error::data(&signal.name, message!([seconds], " needs a sample rate; pass ", [sample_rate]));
    let rate = signal.sample_rate().ok_or_else(no_rate)?;
    let (wanted, length) = (stretch.positions(0.0, rate), signal.shape.volume());
    let kept = wanted.start..wanted.end.min(length);
    if kept.is_empty() {
        let duration = four_digits(length as f64 / rate);
        let problem = message!("the recording lasts {duration} s, so ", [seconds = stretch], " holds no sample");
        return Err(Error::data(&signal.name, problem));
    }
    signal.storage.start_seconds = Some(kept.start as f64 / rate);
    Ok(Some(Region::layers(signal.shape, kept)))
}

pub fn cut(mut signal: Signal, options: &ReadOptions) -> Result<Signal> {
    Ok(choose(&mut signal, options)?.map(|region| region.of(&signal)).unwrap_or(signal))
}
