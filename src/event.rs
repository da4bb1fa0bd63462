//! What the library tells its caller while it works. It never prints.

use crate::model::Dictionary;

/// One message to the caller's observer.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event {
    /// A choice made on the user's behalf.
    Note(String),
    /// Which device a run uses, and why.
    Device(String),
    /// The result may not be what the user meant.
    Warning(String),
    /// The filters that the next `Progress` is of, if [`crate::LearnOptions::announce_filters`] is set.
    Filters(Box<Dictionary>),
    /// The objective was measured.
    #[non_exhaustive]
    Progress {
        iteration: usize,
        objective: f64,
        /// An estimate of the share of the run that is done, from 0 to 1.
        done: f64,
    },
}

/// It is called on the thread that called the library, and the run waits for it. `&mut |_| {}` ignores all.
pub type Observer<'a> = &'a mut dyn FnMut(Event);
