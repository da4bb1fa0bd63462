//! The values of the options that describe a recording.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use dcsc_base::{Error, Result, limits, message};
use dcsc_formats::{NumberKind, NumberType};

use super::value::{OptionValue, ValueKind, text_values};

const RAW_TYPES: [(&str, NumberKind, usize); 11] = [
    ("int8", NumberKind::Signed, 1),
    ("uint8", NumberKind::Unsigned, 1),
    ("int16", NumberKind::Signed, 2),
    ("uint16", NumberKind::Unsigned, 2),
    ("int32", NumberKind::Signed, 4),
    ("uint32", NumberKind::Unsigned, 4),
    ("int64", NumberKind::Signed, 8),
    ("uint64", NumberKind::Unsigned, 8),
    ("float16", NumberKind::Float, 2),
    ("float32", NumberKind::Float, 4),
    ("float64", NumberKind::Float, 8),
];

/// The type and the channels of a file of interleaved little-endian samples. It is parsed from text such as `int16:32`.
#[derive(Debug, Clone, Copy)]
pub struct RawLayout {
    name: &'static str,
    pub(crate) number: NumberType,
    pub(crate) channels: usize,
}

impl FromStr for RawLayout {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let layout = text.split_once(':').and_then(|(wanted, channels)| {
            let &(name, kind, bytes) = RAW_TYPES.iter().find(|(name, ..)| *name == wanted)?;
            let channels = channels.parse().ok().filter(|count| (1..=limits::MAX_CHANNELS).contains(count))?;
            Some(Self { name, number: NumberType { kind, bytes, big_endian: false }, channels })
        });
        let (types, most) = (RAW_TYPES.map(|(name, ..)| name).join(", "), limits::MAX_CHANNELS);
        layout.ok_or_else(|| {
            Error::Usage(message!("give a type and 1 to {most} channels, as in int16:32; the types are {types}"))
        })
    }
}

impl fmt::Display for RawLayout {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.name, self.channels)
    }
}

/// A part of a recording, in seconds from its first sample. It is parsed from text such as `10:70`, `10:` or `:70`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stretch {
    start: f64,
    /// Infinite for the end of the recording.
    end: f64,
}

impl Stretch {
    /// The positions whose times lie in the stretch, if position 0 is at the time `first`. They may reach beyond the end.
    pub(crate) fn positions(self, first: f64, rate: f64) -> Range<usize> {
        // A time that is a whole number of samples may be computed as slightly more.
        let position = |seconds: f64| ((seconds - first) * rate - 1e-6).ceil() as usize;
        position(self.start)..position(self.end)
    }
}

impl FromStr for Stretch {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bound = |text: &str, default: f64| if text.is_empty() { Some(default) } else { text.parse().ok() };
        text.split_once(':')
            .and_then(|(start, end)| Some(Self { start: bound(start, 0.0)?, end: bound(end, f64::INFINITY)? }))
            .filter(|stretch| 0.0 <= stretch.start && stretch.start < stretch.end)
            .ok_or_else(|| {
                Error::Usage("give A:B with A at least 0 and below B, as in 0:60 for the first minute".into())
            })
    }
}

impl fmt::Display for Stretch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:", self.start)?;
        if self.end.is_finite() { write!(formatter, "{}", self.end) } else { Ok(()) }
    }
}

text_values! {
    RawLayout: ValueKind::Text, |text| text.parse(), |value| value.to_string();
    Stretch: ValueKind::Stretch, |text| text.parse(), |value| value.to_string();
}
