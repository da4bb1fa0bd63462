//! Writes output files so that none is lost or left half written.

mod folder_names;
mod losses;
mod signal_writer;
mod staged_files;

pub use signal_writer::{check_holds_floats, quantise_as_written, signal_files, would_clip, write_signals};
pub use staged_files::{
    StagedFiles, check_output, check_replaceable, drawing_path, folder_of, numbered_names, resolved, unused_name,
};
