//! Chooses the stretch of a recording and the events that a picture shows.

use std::ops::Range;

use dcsc_base::{four_digits, message};
use dcsc_core::model::Region;

use crate::draw::{EventTrace, Mark};
use crate::io::Stretch;
use crate::{Codes, Dictionary, Error, Occurrence, Result, Signal};

/// By default a picture is as long as this many filters, so that each event can be made out.
const SHOWN_FILTERS: usize = 25;
const MIN_SHOWN_SAMPLES: usize = 1000;

/// The `events` that lie in these positions of the signal, with that stretch of it.
pub fn of_signal(title: String, signal: &Signal, positions: Range<usize>, events: &[Occurrence]) -> EventTrace {
    let mark = |event: &Occurrence| Mark {
        position: event.position[0] - positions.start,
        filter: event.filter,
        amplitude: event.amplitude,
    };
    let marks = events.iter().filter(|event| positions.contains(&event.position[0])).map(mark).collect();
    EventTrace { title, marks, first: positions.start, signal: Region::layers(signal.shape, positions).of(signal) }
}

/// The events of the first input over its reconstruction: within `seconds` of its file, or else around its middle event.
pub fn of_codes(codes: &Codes, dictionary: &Dictionary, seconds: Option<Stretch>) -> Result<EventTrace> {
    let examples = codes.channel_groups().first().filter(|_| codes.filter_size.axes() == 1).ok_or_else(|| {
        Error::Usage(message!("events are drawn only for a recording with one axis; leave out ", [dictionary]))
    })?;
    let codes = codes.select(&Vec::from_iter(0..*examples))?;
    let mut signal = crate::decode(&codes, dictionary)?.remove(0);
    let events = crate::events(&codes, dictionary)?;
    signal.storage.sample_rate = signal.storage.sample_rate.or(dictionary.training().and_then(|how| how.sample_rate));
    let length = signal.shape.volume();
    let positions = match (seconds, signal.sample_rate()) {
        (None, _) => {
            let shown = (SHOWN_FILTERS * dictionary.size.volume()).max(MIN_SHOWN_SAMPLES).min(length);
            let middle = events.get(events.len() / 2).map_or(0, |event| event.position[0]);
            let start = middle.saturating_sub(shown / 2).min(length - shown);
            start..start + shown
        }
        (Some(_), None) => {
            let problem = message!([seconds], " needs a sample rate; encode the input with ", [sample_rate]);
            return Err(Error::data(&signal.name, problem));
        }
        (Some(stretch), Some(rate)) => {
            let start = signal.storage.start_seconds.unwrap_or(0.0);
            let wanted = stretch.positions(start, rate);
            Some(wanted.start..wanted.end.min(length)).filter(|kept| !kept.is_empty()).ok_or_else(|| {
                let [from, to] = [start, start + length as f64 / rate]
                    .map(|time| if time > 0.0 { four_digits(time) } else { "0".into() });
                let problem = message!("the codes run from {from} to {to} s, so ", [seconds = stretch], " holds none");
                Error::data(&signal.name, problem)
            })?
        }
    };
    Ok(of_signal(format!("{}, rebuilt from its codes", signal.name), &signal, positions, &events))
}
