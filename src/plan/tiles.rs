//! Chooses the size of the tiles in which a large input is coded.

use dcsc_base::{Message, Result, Shape, message};
use dcsc_core::model::Tiling;

use super::memory_model::{PlanTarget, too_large_for_gpu};
use super::{MemoryPlan, Partition};
use crate::coders::MemoryUse;

pub struct TileRequest {
    /// The shape of the whole input.
    pub shape: Shape,
    pub margins: [usize; 3],
    pub max_positions: usize,
    /// If the input fits whole: the most positions of several inputs that are worth coding together.
    pub batch_positions: usize,
    /// The host's bytes that do not depend on the tile.
    pub other_bytes: f64,
    /// The memory of one tile.
    pub tile: MemoryUse,
    /// What an error advises, besides more memory.
    pub advice: Message,
}

/// The largest tiles that fit.
pub fn fit_tiles(request: TileRequest, target: &PlanTarget<'_>) -> Result<Partition> {
    let TileRequest { shape, margins, max_positions, batch_positions, other_bytes, tile, advice } = request;
    let budget = target.machine.memory;
    let min_positions = Tiling::new(shape, margins, 0).window().volume();
    budget.check(other_bytes + tile.host.at(min_positions), advice)?;
    let on_host = tile.host.positions_within(budget.usable() - other_bytes);
    let wanted = on_host.min(max_positions).min(shape.volume()).max(min_positions);
    let tile_positions = target.positions_on_device(tile.device, 1, wanted);
    if tile_positions < min_positions {
        return Err(too_large_for_gpu(tile.device.at(min_positions), message!("pass ", [device = "cpu"])));
    }
    let tiling = Tiling::new(shape, margins, tile_positions);
    let batch_positions = Some(target.positions_on_device(tile.device, 1, on_host.min(batch_positions)))
        .filter(|&positions| tiling.count() == 1 && positions > shape.volume());
    let positions = batch_positions.unwrap_or(tiling.window().volume());
    let memory = MemoryPlan::new(budget, other_bytes + tile.host.at(positions), tile.device.at(positions));
    Ok(Partition {
        tile_positions,
        batch_positions,
        ..Partition::undivided(MemoryPlan { tiles: tiling.count(), ..memory })
    })
}
