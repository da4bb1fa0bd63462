//! From input files to batches of signals that the solver can take.

mod batch;
mod batch_sampler;
mod channels;
mod crops;
mod l1_weights;
mod large_input;
mod loader;
mod outliers;
mod patch_levels;
pub mod preprocess;
mod preprocessor;
mod recording;
mod shuffle;
mod validation;

pub use batch::{BatchPosition, PreparedBatch, RawBatch, too_large_to_learn_whole};
pub use batch_sampler::BatchSampler;
pub use crops::CropSampler;
pub use large_input::LargeInput;
pub use loader::DataLoader;
pub use patch_levels::PatchLevels;
pub use preprocessor::{Preprocessor, TargetFilters};
pub use recording::{Cleaner, without_hum};
pub use validation::{check_signal, common_axes};
