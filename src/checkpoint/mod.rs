//! Saving a run of learning, and resuming it. `io::checkpoint` has the file format.

mod checkpointer;
mod identity;
pub mod learner_state;

pub use checkpointer::{Checkpointer, SavedCodes, SavedRun, Snapshot};
pub use identity::{ItemFingerprints, ResolvedOptions, RunIdentity};
