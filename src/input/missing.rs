//! Tells the user how many samples of an input are missing.

use dcsc_base::{Error, Message, Result, Signal, message};

/// The missing samples of a signal in memory. A complex sample counts once.
pub fn count(signal: &Signal) -> usize {
    signal.mask.iter().flatten().filter(|&&weight| weight == 0.0).count() / signal.parts()
}

/// Fails if all of an example's `total` samples are missing.
pub fn check(name: &str, missing: usize, total: usize) -> Result<()> {
    match missing < total {
        true => Ok(()),
        false => Err(Error::data(name, "every sample is NaN or missing; leave this input out")),
    }
}

pub fn note(name: &str, missing: usize, total: usize) -> Option<Message> {
    (missing > 0).then(|| message!("{name}: {missing} of {total} samples are missing, and are masked"))
}

/// Says how many samples of the input `name` are missing, if any are.
pub fn missing_note(name: &str, signals: &[Signal]) -> Option<Message> {
    let total = signals.iter().map(|signal| signal.samples.len() / signal.parts()).sum();
    note(name, signals.iter().map(count).sum(), total)
}
