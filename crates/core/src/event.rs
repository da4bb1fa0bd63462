//! The events that the library reports to its caller. The library itself never prints.

use dcsc_base::Message;

use crate::model::Dictionary;

/// One message to the caller's observer.
#[derive(Debug, Clone)]
pub enum Event {
    /// A choice that the library made automatically.
    Note(Message),
    /// Which device a run uses, and why.
    Device(Message),
    /// A reason why the result may not be what the user meant.
    Warning(Message),
    /// An input that was left out, with the reason.
    Skipped(Message),
    /// The filters to which the next `Progress` event refers. Sent only if `announce_filters` is
    /// set.
    Filters(Box<Dictionary>),
    /// The objective was measured.
    Progress {
        iteration: usize,
        objective: f64,
        /// The estimated fraction of the run that is complete, from 0 to 1.
        done: f64,
    },
}

/// A callback that receives each [`Event`]. The callback runs on the thread that called the library, and the run waits
/// until it returns. `&mut |_| {}` ignores all events.
pub type Observer<'a> = &'a mut dyn FnMut(Event);

/// An observer for a part of a job. The part starts at the fraction `start` of the job, and covers the fraction `length`.
pub fn scale_progress<'a>(start: f64, length: f64, observer: Observer<'a>) -> impl FnMut(Event) + 'a {
    move |event| match event {
        Event::Progress { iteration, objective, done } => {
            observer(Event::Progress { iteration, objective, done: start + length * done })
        }
        other => observer(other),
    }
}

impl Event {
    /// The text for the user, if the event has one.
    pub fn message(&self) -> Option<&Message> {
        match self {
            Self::Note(text) | Self::Device(text) | Self::Warning(text) | Self::Skipped(text) => Some(text),
            Self::Filters(_) | Self::Progress { .. } => None,
        }
    }
}
