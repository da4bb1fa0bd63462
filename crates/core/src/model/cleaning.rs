//! What is done to a recording before its preprocessing, or in place of it.

use std::fmt;
use std::str::FromStr;

use dcsc_base::{Error, short_number};
use serde::{Deserialize, Serialize};

/// The frequencies that a band-pass keeps, in hertz. An end that is `None` is open.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Band {
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl Band {
    pub fn is_open(&self) -> bool {
        *self == Self::default()
    }

    pub fn is_valid(&self) -> bool {
        self.low.iter().chain(&self.high).all(|end| end.is_normal() && *end > 0.0)
            && self.low.zip(self.high).is_none_or(|(low, high)| low < high)
    }

    pub fn contains(&self, frequency: f64) -> bool {
        self.low.is_none_or(|low| low <= frequency) && self.high.is_none_or(|high| frequency <= high)
    }
}

impl FromStr for Band {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let end = |text: &str| if text.is_empty() { Some(None) } else { text.parse().ok().map(Some) };
        let band = text.split_once(':').and_then(|(low, high)| Some((end(low)?, end(high)?)));
        let band = band.map(|(low, high)| Self { low: low.filter(|&low| low != 0.0), high });
        band.filter(Self::is_valid).ok_or_else(|| {
            Error::Usage("give LOW:HIGH in hertz with LOW below HIGH, as in 300:6000; either may be left out".into())
        })
    }
}

impl fmt::Display for Band {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [low, high] = [self.low, self.high].map(|end| end.map_or(String::new(), short_number));
        write!(formatter, "{low}:{high}")
    }
}

/// The steps that [`super::Preprocessing::Auto`] has found to be needed, apart from the scales of the channels.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cleaning {
    /// Whether each channel's level is subtracted.
    pub offset: bool,
    /// Whether a running median is subtracted. It includes the offset.
    pub drift: bool,
    /// The mains lines that are subtracted, in hertz.
    pub hum: Vec<f64>,
}

impl Cleaning {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The steps that are in either.
    pub fn union(&self, other: &Self) -> Self {
        let mut hum = [&self.hum[..], &other.hum].concat();
        hum.sort_by(f64::total_cmp);
        hum.dedup();
        Self { offset: self.offset || other.offset, drift: self.drift || other.drift, hum }
    }

    /// Names each step, for a sentence such as "subtracting a drift".
    pub fn descriptions(&self) -> Vec<String> {
        let lines: Vec<String> = self.hum.iter().map(|&line| short_number(line)).collect();
        let steps = [
            (self.offset && !self.drift).then(|| "the offset of each channel".into()),
            self.drift.then(|| "a drifting baseline".into()),
            (!lines.is_empty()).then(|| format!("mains hum at {} Hz", lines.join(", "))),
        ];
        steps.into_iter().flatten().collect()
    }
}
