//! Reading and writing: input files and arrays, dictionaries and codes.

pub use dcsc_formats::Decimal;

#[doc(hidden)]
pub use crate::input::{BorrowedArray, BorrowedRecording, missing_note, read_array_value};
pub use crate::input::{Inputs, from_array, read_grey_array, read_signals, samples, to_array};
pub use crate::options::{MaskSource, RawLayout, ReadOptions, Stretch};
pub use crate::output::write_signals;
pub use crate::store::{
    ForeignArray, Layout, built_in_dictionary, codes_from_bytes, codes_to_bytes, dictionary_from_bytes,
    dictionary_to_bytes, export_codes, export_dictionary, import_codes, import_dictionary, read_codes, read_dictionary,
    write_codes, write_dictionary,
};
