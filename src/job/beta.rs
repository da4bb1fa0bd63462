//! β, and what users are told of it.

use super::options::Beta;
use crate::error::Result;
use crate::event::{Event, Observer};

/// Below this share of ‖Dᵀx‖∞, β gets a warning.
const MIN_USUAL_BETA: f64 = 1e-4;

/// β itself, given ‖Dᵀx‖∞.
pub fn resolve(beta: Beta, largest_correlation: impl FnOnce() -> Result<f64>, observer: Observer<'_>) -> Result<f64> {
    match beta {
        Beta::Value(beta) => Ok(beta),
        Beta::Ratio(ratio) => {
            let largest = largest_correlation()?;
            if largest == 0.0 {
                // Zero data has zero codes at any β.
                return Ok(ratio);
            }
            let beta = ratio * largest;
            observer(Event::Note(format!("β = {beta:.6e}, which is {ratio} of ‖Dᵀx‖∞")));
            Ok(beta)
        }
    }
}

pub fn zero_codes_warning(subject: &str, beta: f64, largest: f64) -> Event {
    Event::Warning(if largest > 0.0 {
        format!("all codes of {subject} are zero at β = {}; the largest useful β is {}", short(beta), short(largest))
    } else {
        format!(
            "all codes of {subject} are zero, as it is constant or zero after preprocessing; the largest useful β is 0"
        )
    })
}

pub fn tiny_beta_warning(beta: f64, largest: f64) -> Option<Event> {
    (beta < MIN_USUAL_BETA * largest).then(|| {
        Event::Warning(format!(
            "β is only {:.0e} of ‖Dᵀx‖∞, so the codes will be dense and slow to settle; remove any offset from the \
             data, or pass --beta-ratio 0.1",
            beta / largest
        ))
    })
}

/// Four significant digits.
pub fn short(value: f64) -> String {
    let text = format!("{value:.3e}");
    if (1e-4..1e6).contains(&value) { text.parse().unwrap_or(value).to_string() } else { text }
}

pub fn no_codes_warning(subject: &str) -> Event {
    Event::Warning(format!("all codes of {subject} are zero under these penalties; lower --beta or the other weights"))
}
