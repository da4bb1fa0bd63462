//! Coding with a fixed dictionary.

mod coding_state;
mod encoder;
mod example;
mod loaded;
mod optimality;
mod run;
mod side_by_side;
mod switch;
mod tally;
mod tile;
mod tile_source;
mod tiled;
mod whole;

pub use coding_state::{CodingState, FRACTION_OF_TOLERANCE, STOP_WINDOW};
pub use encoder::{Encoder, EncoderSettings, Fallback, IdleBackend};
pub use example::{CodingResult, Example};
pub use loaded::solved_positions;
pub use optimality::mean_violation;
pub use run::CodingRun;
pub use side_by_side::MAX_SIDE_BY_SIDE_SAMPLES;
pub use tile_source::{TileSource, TileWindow};
pub use tiled::{coding_margins, tile_margins};
