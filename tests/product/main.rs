//! Tests of the library and the command as users see them. One binary, so that it links once.

mod command;
mod dense;
mod hard;
mod inputs;
mod oracle;
mod planted;
mod refusals;
mod shared;
mod solving;
mod stored;
mod support;
