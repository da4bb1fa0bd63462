//! What the caller of a reader asks for.

use dcsc_base::{Message, limits, named_choices};

use super::Variable;
use crate::{ArrayKey, FormatResult};

pub const NO_DATA_WARNING: &str = "the samples that hold the file's no-data value are masked";

/// Receives a warning about the file that is being read. The receiver adds the file's name.
pub type Warn<'a> = &'a dyn Fn(Message);

/// The mark between a number's whole part and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decimal {
    Point,
    Comma,
}

named_choices! {
    Decimal { "point": Self::Point, "comma": Self::Comma }
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The array in a file of several, the columns of a table, or the channels of a recording.
    pub key: ArrayKey<'a>,
    /// The letters of the axes, which overrule those that the file declares.
    pub axes: Option<&'a str>,
    /// Whether pictures are the frames of a clip.
    pub is_clip: bool,
    /// Whether a stack that declares a Z axis is a volume.
    pub wants_volumes: bool,
    pub decimal: Option<Decimal>,
    /// Whether a table holds signals. It may then have a column of times, and missing values, which are read as NaN.
    pub holds_signals: bool,
    /// Whether the user gave a sample rate, which overrules a column of times.
    pub has_sample_rate: bool,
    pub alpha_is_mask: bool,
    /// An array that takes more bytes than this to read is refused by its header.
    pub max_memory: Option<u64>,
    pub warn: Warn<'a>,
    /// Receives what the reader has decided by itself.
    pub note: Warn<'a>,
}

impl Default for Request<'_> {
    fn default() -> Self {
        Self {
            key: ArrayKey::default(),
            axes: None,
            is_clip: false,
            wants_volumes: false,
            decimal: None,
            holds_signals: false,
            has_sample_rate: false,
            alpha_is_mask: false,
            max_memory: None,
            warn: &drop,
            note: &drop,
        }
    }
}

impl Request<'_> {
    pub(crate) fn check_size(&self, shape: &[u64], is_complex: bool) -> FormatResult<()> {
        let numbers = limits::check_shape(shape)? * (1 + usize::from(is_complex));
        Ok(limits::check_reading(16 * numbers, self.max_memory)?)
    }

    /// The index of the variable to read.
    pub(crate) fn choose(&self, variables: &[Variable]) -> FormatResult<usize> {
        let index = self.key.choose(variables)?;
        let Variable { shape, is_complex, .. } = &variables[index];
        shape.as_deref().map_or(Ok(()), |shape| self.check_size(shape, *is_complex)).map(|()| index)
    }
}
