//! Writes output files so that none is lost or left half written.

mod signal_writer;
mod staged_files;

pub use signal_writer::{check_holds_floats, quantise_as_written, signal_files, write_signals};
pub use staged_files::{StagedFiles, check_output, drawing_path, folder_of, numbered_names, same_file, unused_name};
