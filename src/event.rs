//! What the library tells its caller while it works. It never prints.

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
    /// The objective was measured.
    #[non_exhaustive]
    Progress {
        iteration: usize,
        objective: f64,
        /// An estimate of the share of the run that is done, from 0 to 1.
        done: f64,
    },
}

pub type Observer<'a> = &'a mut dyn FnMut(Event);
