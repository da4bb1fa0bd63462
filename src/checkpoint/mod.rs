//! Saving a run of learning, and resuming it. `store` has the file format.

mod checkpointer;
mod identity;
pub mod learner_state;

pub use checkpointer::{Checkpointer, SavedCodes, SavedRun, Snapshot, keeps_checkpoint};
pub use identity::{ItemFingerprints, ResolvedOptions, RunIdentity};
