//! From files, folders and arrays to signals.

mod array_to_signals;
mod axis_order;
mod borrowed_array;
mod folder_listing;
mod frame_store;
mod grey_array;
mod hole_mask;
mod in_memory_arrays;
mod input_reader;
mod input_size;
mod inputs;
mod lazy_signal;
mod mask;
mod missing;
mod npy_file;
mod recording_input;
mod resize_and_grey;
mod sample_file;
mod sample_photos;
mod sound_input;
mod stretch;
mod wildcards;

pub use borrowed_array::{BorrowedArray, BorrowedRecording};
pub use folder_listing::list_files;
pub use grey_array::{read_array_value, read_grey_array, read_with_spacing};
pub use in_memory_arrays::{from_array, to_array};
pub use inputs::{Inputs, read_signals};
pub use lazy_signal::{LazySignal, StoredSignal};
pub use missing::missing_note;
pub use sample_file::{SampleFile, SampleLayout};
pub use sample_photos::{photographs, samples};
pub use wildcards::expand_wildcards;
