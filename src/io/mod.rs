//! Files and arrays: the inputs that users have, and the dictionaries and codes that they keep.

mod array_inputs;
mod arrays;
mod axes;
pub(crate) mod checkpoint;
mod codes;
mod dictionary;
mod export;
mod folder;
mod formats;
mod header;
mod import;
mod in_memory;
mod inputs;
mod mask;
mod options;
mod output;
mod reader;
mod resample;
mod samples;
mod signals;
mod spool;
mod stored;

pub use checkpoint::Checkpoint;
pub use codes::{read_codes, write_codes};
pub use dictionary::{ForeignArray, read_dictionary, write_dictionary};
pub use export::{Layout, export_codes, export_dictionary};
pub use formats::table::Decimal;
pub use import::{import_codes, import_dictionary};
pub use in_memory::{from_array, to_array};
pub use inputs::{Inputs, read_signals};
pub use options::{MaskSource, ReadOptions};
pub use samples::samples;
pub use signals::write_signals;

pub(crate) use self::codes::{codes_from_blob, codes_to_blob};
pub(crate) use self::dictionary::{built_in_dictionary, read_l1_weights};
pub(crate) use self::folder::list_files;
pub(crate) use self::output::{StagedFiles, check_output, folder_of, name_for_drawing, numbered_names, same_file};
pub(crate) use self::reader::SKIPPED;
pub(crate) use self::samples::photographs;
pub(crate) use self::signals::{as_written, signal_files};
pub(crate) use self::spool::CodesSpool;
pub(crate) use self::stored::{ArchiveKind, archive_kind};

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use crate::error::{Error, Result};

/// A reader's complaint. The caller adds the file's name.
type Problem = Box<dyn std::error::Error + Send + Sync>;
type Parsed<T> = std::result::Result<T, Problem>;

/// How the complaints start that `--skip-unreadable` is for.
const UNREADABLE: &str = "cannot be read";

fn open(path: &Path) -> Result<BufReader<File>> {
    let fail = |problem: &dyn std::fmt::Display| Error::file(path, format!("{UNREADABLE}: {problem}; check the path"));
    // A pipe would block, and no reader here can do without seeking.
    if !path.metadata().map_err(|error| fail(&error))?.is_file() {
        return Err(fail(&"it is not a regular file"));
    }
    File::open(path).map(BufReader::new).map_err(|error| fail(&error))
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension)))
}

/// `None` for a file that cannot be read.
fn digest(path: &Path) -> Option<String> {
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
