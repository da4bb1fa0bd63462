// A strip is STRIP positions of a tile along x.

#include "tile.wgsl"

const STRIPS_PER_ROW = (TILE_COLUMNS + STRIP - 1u) / STRIP;
const STRIPS = TILE_FRAMES * TILE_ROWS * STRIPS_PER_ROW;

// The index of a strip's first position.
fn strip_position(strip: u32) -> u32 {
    return strip / STRIPS_PER_ROW * TILE_COLUMNS + strip % STRIPS_PER_ROW * STRIP;
}
