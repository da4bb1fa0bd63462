//! Turns the options, the dictionary and a look at the data into the problem that a job solves.

mod model;
mod stopping;

pub use model::Resolution;
pub use stopping::stop_criteria;
