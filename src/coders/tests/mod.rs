//! Compares the coders with reference values, and with each other.

mod dictionary_step;
mod working_set;
