// A tile is a box of code positions, and its region is the box of samples that those codes touch. A position counts
// from a code's first tap, so a region starts at its tile's corner. The coordinates of a position are (t, y, x). Those
// of a sample are (t, y, x·CHANNELS + channel).

#include "common.wgsl"

struct Tile {
    extents: vec3u,
    // The index of the region's first sample in a sample vector.
    start: u32,
    // The coordinates at which the region wraps round the signal, and what that adds to an index.
    limits: vec3u,
    signal: u32,
    jumps: vec3u,
    // The tile's place among all tiles, when they are ordered by signal.
    rank: u32,
    strides: vec3u,
    // The index at which the layer of the tile's colour starts.
    layer: u32,
    // Whether the codes of the tile's signal must stay as they are.
    is_paused: bool,
}

// A `Tile` in a buffer. Whole vectors take fewer loads than single fields.
alias StoredTile = array<vec4u, 4>;

// The extents of the largest tile. Every tile numbers its positions as the largest tile does.
const TILE_EXTENTS = vec3u(TILE_FRAMES, TILE_ROWS, TILE_COLUMNS);
const POSITIONS = TILE_FRAMES * TILE_ROWS * TILE_COLUMNS;
const FILTER_EXTENTS = vec3u(FILTER_FRAMES, FILTER_ROWS, FILTER_COLUMNS);
const FILTER_VOLUME = FILTER_FRAMES * FILTER_ROWS * FILTER_COLUMNS;
const TAPS = FILTER_VOLUME * CHANNELS;
const REGION_EXTENTS = TILE_EXTENTS + FILTER_EXTENTS - vec3u(1u);
// This factor turns the coordinates or the extents of positions into those of samples.
const TO_SAMPLES = vec3u(1u, 1u, CHANNELS);
const FILTER_SAMPLES = FILTER_EXTENTS * TO_SAMPLES;
// The tiles at one place of JOINED signals are consecutive, and form a *set*. A complex code has two PARTS.
const FOUR = vec4u(0u, 1u, 2u, 3u);

fn unpack_tile(words: StoredTile) -> Tile {
    let strides = vec3u(words[3].xy, 1u);
    return Tile(words[0].xyz, words[0].w, words[1].xyz, words[1].w, words[2].xyz, words[2].w, strides, words[3].z, words[3].w == 1u);
}

// The extents of the tile's own region, in samples.
fn region_samples(tile: Tile) -> vec3u {
    return (tile.extents + FILTER_EXTENTS - 1u) * TO_SAMPLES;
}

// The index in a sample vector of the sample a + b of the tile's region. The terms of b are cheap if b is the same in
// many calls, and those of a if it is uniform.
fn sample_index_of_sum(tile: Tile, a: vec3u, b: vec3u) -> u32 {
    let is_used = vec3(REGION_EXTENTS.xy > vec2u(1u), true);
    let jumps = select(vec3u(), tile.jumps, is_used & (vec3i(b) >= vec3i(tile.limits - a)));
    let strides = select(vec3u(), tile.strides, is_used);
    return (tile.start + dot(a, strides)) + (dot(b, strides) + jumps.z) + (jumps.x + jumps.y);
}

fn sample_index(tile: Tile, at: vec3u) -> u32 {
    return sample_index_of_sum(tile, vec3u(), at);
}

// The index among a filter's taps with axes (channel, t, y, x), for an index with axes (t, y, x, channel).
fn planar_tap(tap: u32) -> u32 {
    return tap % CHANNELS * FILTER_VOLUME + tap / CHANNELS;
}
