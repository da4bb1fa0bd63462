//! β as users give it: as a value, or relative to the data.

use dcsc_base::{Result, message, short_number};
use dcsc_core::{Event, Observer};

use super::ValueKind;
use super::value::OptionValue;

/// β, the weight of ‖z‖₁ in the objective.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Beta {
    /// β itself.
    Value(f64),
    /// β as a fraction of ‖Dᵀx‖∞ for the initial dictionary. At a ratio of 1, all codes are zero.
    Ratio(f64),
}

impl Beta {
    /// Estimates β / `rms`, where `rms` is the root mean square of the signals and the filters have norm 1.
    pub(crate) fn relative(self, rms: f64) -> f64 {
        match self {
            Self::Value(beta) => beta / rms,
            Self::Ratio(ratio) => 8.0 * ratio,
        }
    }

    /// The value of β. Only a ratio calls `largest_correlation` for ‖Dᵀx‖∞.
    pub(crate) fn resolve(
        self,
        largest_correlation: impl FnOnce() -> Result<f64>,
        observer: Observer<'_>,
    ) -> Result<f64> {
        let ratio = match self {
            Self::Value(beta) => return Ok(beta),
            Self::Ratio(ratio) => ratio,
        };
        let largest = largest_correlation()?;
        if largest == 0.0 {
            // Zero data has zero codes at any β.
            return Ok(ratio);
        }
        let beta = ratio * largest;
        observer(Event::Note(message!("β = {beta:.6e}, which is ", (short_number(ratio)), " of ‖Dᵀx‖∞")));
        Ok(beta)
    }
}

impl OptionValue for Beta {
    fn kind() -> ValueKind {
        ValueKind::Number
    }

    fn parse(text: &str) -> Result<Self> {
        f64::parse(text).map(Self::Value)
    }

    fn to_text(&self) -> Option<String> {
        if let Self::Value(beta) = self { beta.to_text() } else { None }
    }
}
