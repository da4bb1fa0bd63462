//! The events that the library reports to its caller. The library itself never prints.

use crate::model::Dictionary;

/// One message to the caller's observer.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event {
    /// A choice that the library made automatically.
    Note(String),
    /// Which device a run uses, and why.
    Device(String),
    /// A reason why the result may not be what the user meant.
    Warning(String),
    /// The filters to which the next `Progress` event refers. Sent only if [`crate::LearnOptions::announce_filters`] is
    /// set.
    Filters(Box<Dictionary>),
    /// The objective was measured.
    #[non_exhaustive]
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
