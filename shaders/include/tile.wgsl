// A tile is a box of code positions, and its region is the box of samples that those codes touch. A position counts
// from a code's first tap, so a region starts at its tile's corner. All coordinates are (t, y, x).

#include "common.wgsl"

struct Tile {
    corner: vec3u,
    // The index of the signal's first sample.
    start: u32,
    // The extents of the signal.
    size: vec3u,
    // The index at which the signal continues after the end of its first axis. This is `start`, unless the signal is
    // one band of a larger signal.
    wrap_start: u32,
    extents: vec3u,
    position_stride: u32,
    channel_stride: u32,
}

// A `Tile` in a buffer. Whole vectors take fewer loads than single fields.
alias StoredTile = array<vec4u, 4>;

// The extents of the largest tile. Every tile numbers its positions as the largest tile does.
const TILE_EXTENTS = vec3u(TILE_FRAMES, TILE_ROWS, TILE_COLUMNS);
const POSITIONS = TILE_FRAMES * TILE_ROWS * TILE_COLUMNS;
const FILTER_EXTENTS = vec3u(FILTER_FRAMES, FILTER_ROWS, FILTER_COLUMNS);
const FILTER_VOLUME = FILTER_FRAMES * FILTER_ROWS * FILTER_COLUMNS;
const TAPS = FILTER_VOLUME * CHANNELS;
const REGION_FRAMES = TILE_FRAMES + FILTER_FRAMES - 1u;
const REGION_ROWS = TILE_ROWS + FILTER_ROWS - 1u;
const FOUR = vec4u(0u, 1u, 2u, 3u);

fn unpack_tile(words: StoredTile) -> Tile {
    return Tile(words[0].xyz, words[0].w, words[1].xyz, words[1].w, words[2].xyz, words[2].w, words[3].x);
}

fn region_extents(tile: Tile) -> vec3u {
    return tile.extents + FILTER_EXTENTS - 1u;
}

// The indices in a sample vector of four samples in one `row` (t, y) of the tile's region. Beyond the region, the
// nearest sample of the region is taken.
fn sample_indices(tile: Tile, row: vec2u, columns: vec4u, channels: vec4u) -> vec4u {
    let last = region_extents(tile) - 1u;
    let unwrapped_row = tile.corner.xy + min(row, last.xy);
    let unwrapped_columns = tile.corner.z + min(columns, vec4u(last.z));
    let row_wraps = unwrapped_row >= tile.size.xy;
    let column_wraps = unwrapped_columns >= vec4u(tile.size.z);
    let at = unwrapped_row - select(vec2u(), tile.size.xy, row_wraps);
    let positions = (at.x * tile.size.y + at.y) * tile.size.z + unwrapped_columns - select(vec4u(), vec4u(tile.size.z), column_wraps);
    let wraps = select(vec4(row_wraps[FIRST_AXIS % 2u]), column_wraps, FIRST_AXIS == 2u);
    let starts = select(vec4u(tile.start), vec4u(tile.wrap_start), wraps);
    return starts + positions * tile.position_stride + channels * tile.channel_stride;
}
