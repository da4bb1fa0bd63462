//! Reading and writing: input files and arrays, dictionaries, codes and checkpoints.

mod archive;
mod array_reader;
mod array_to_signals;
mod axis_order;
pub(crate) mod checkpoint;
mod code_runs;
mod codes;
mod codes_spool;
mod dictionary;
mod export;
mod fail_once;
mod folder_listing;
mod formats;
mod frame_store;
mod grey_array;
mod import;
mod in_memory_arrays;
mod input_reader;
mod input_size;
mod inputs;
mod lazy_signal;
mod mask;
mod npy_file;
mod output;
mod read_options;
mod resize_and_grey;
mod sample_file;
mod sample_photos;
mod signal_writer;
mod sound_input;
mod wildcards;

pub use checkpoint::Checkpoint;
pub use codes::{read_codes, write_codes};
pub use dictionary::{ForeignArray, read_dictionary, write_dictionary};
pub use export::{Layout, export_codes, export_dictionary};
pub use formats::table::Decimal;
pub use import::{import_codes, import_dictionary};
pub use in_memory_arrays::{from_array, to_array};
pub use inputs::{Inputs, read_signals};
pub use read_options::{MaskSource, ReadOptions};
pub use sample_photos::samples;
pub use signal_writer::write_signals;

pub(crate) use self::archive::{ArchiveKind, archive_kind};
pub(crate) use self::codes::{codes_from_blob, codes_to_blob};
pub(crate) use self::codes_spool::CodesSpool;
pub(crate) use self::dictionary::{built_in_dictionary, read_l1_weights};
pub(crate) use self::folder_listing::list_files;
pub(crate) use self::grey_array::read_grey_array;
pub(crate) use self::input_reader::SKIPPED_PREFIX;
pub(crate) use self::lazy_signal::{LazySignal, StoredSignal};
pub(crate) use self::output::{StagedFiles, check_output, drawing_path, folder_of, numbered_names, same_file};
pub(crate) use self::sample_file::{SampleFile, SampleLayout};
pub(crate) use self::sample_photos::photographs;
pub(crate) use self::signal_writer::{check_holds_floats, quantise_as_written, signal_files};
pub(crate) use self::wildcards::expand_wildcards;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use crate::error::{Error, Result};

/// An error from the code that reads or writes one format. The caller adds the file's name.
type FormatError = Box<dyn std::error::Error + Send + Sync>;
type FormatResult<T> = std::result::Result<T, FormatError>;

/// The start of every error message for which `--skip-unreadable` is suggested.
const UNREADABLE: &str = "cannot be read";

fn open(path: &Path) -> Result<BufReader<File>> {
    let fail = |problem: &dyn std::fmt::Display| Error::file(path, format!("{UNREADABLE}: {problem}; check the path"));
    // Only regular files are accepted, because a pipe could block and the readers need to seek.
    if !path.metadata().map_err(|error| fail(&error))?.is_file() {
        return Err(fail(&"the path is not a regular file"));
    }
    File::open(path).map(BufReader::new).map_err(|error| fail(&error))
}

fn decode_error(path: &Path, problem: FormatError) -> Error {
    Error::file(path, format!("{UNREADABLE}: {problem}"))
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|actual| extensions.iter().any(|extension| actual.eq_ignore_ascii_case(extension)))
}

/// The SHA-256 of a file, in hexadecimal. `None` if the file cannot be read.
fn file_digest(path: &Path) -> Option<String> {
    use sha2::{Digest, Sha256};
    let mut file = open(path).ok()?;
    let mut hash = Sha256::new();
    while let block @ [_, ..] = file.fill_buf().ok()? {
        let length = block.len();
        hash.update(block);
        file.consume(length);
    }
    Some(crate::model::hexadecimal(&hash.finalize()))
}
