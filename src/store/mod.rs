//! Dictionaries, codes and checkpoints on disk, and their exchange with other tools.

mod archive;
mod checkpoint;
mod code_rows;
mod code_runs;
mod codes;
mod codes_spool;
mod column;
mod dictionary;
mod export;
mod import;
mod input_digest;
mod migration;

pub use archive::{ArchiveKind, archive_kind, is_dcsc_archive};
pub use checkpoint::{Checkpoint, CheckpointContents, CheckpointMeta, FinishedStart, RELEASE, SolverArrays};
pub use codes::{codes_from_blob, codes_from_bytes, codes_to_blob, codes_to_bytes, read_codes, write_codes};
pub use codes_spool::CodesSpool;
pub use dictionary::{
    ForeignArray, built_in_dictionary, dictionary_from_bytes, dictionary_to_bytes, read_dictionary, write_dictionary,
};
pub use export::{Layout, export_codes, export_dictionary};
pub use import::{import_codes, import_dictionary};
pub use input_digest::InputDigest;
