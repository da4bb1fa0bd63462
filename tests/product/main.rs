//! Tests of the library and the command as users see them. One binary, so that it links once.

mod checkpoints;
mod command;
mod constraints;
mod damage;
mod dense;
mod exports;
mod folders;
mod formats;
mod hard;
mod inputs;
mod large;
mod masks;
mod oracle;
mod penalties;
mod planted;
mod ranks;
mod refusals;
mod restoring;
mod round_trip;
mod shared;
mod solving;
mod stored;
mod support;
mod tables;
