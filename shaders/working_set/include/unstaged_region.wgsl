// The functions of `staged_region.wgsl` for a region that is too large for workgroup memory, and stays in `samples`.
// The taps are dealt to the lanes so that a sample belongs to the same lane in every update. So no sample passes from
// one invocation to another.

#include "mask_weight.wgsl"
#include "tile.wgsl"

const NO_CELL = ~0u;

// Each tile has its own samples, so the choice of a region has no effect.
var<private> member: u32;

fn open_region(tile: Tile, lane: u32, layer: u32, is_zero: bool) {}

fn close_region(tile: Tile, lane: u32, layer: u32) {}

fn place_of(position: u32) -> u32 {
    return position;
}

fn corner_of(place: u32) -> vec3u {
    return coordinates(place, TILE_EXTENTS) * TO_SAMPLES;
}

fn first_tap(place: u32, lane: u32) -> u32 {
    return (lane - dot(corner_of(place), vec3u(FILTER_ROWS * FILTER_SAMPLES.z, FILTER_SAMPLES.z, 1u))) % GROUP;
}

fn cell_of(tile: Tile, place: u32, lane: u32, i: u32) -> u32 {
    let tap = i * GROUP + first_tap(place, lane);
    return select(NO_CELL, sample_index(tile, corner_of(place) + coordinates(tap, FILTER_SAMPLES)), tap < TAPS);
}

fn read_cell(cell: u32) -> vec2f {
    if cell == NO_CELL {
        return vec2f();
    }
    return vec2f(samples[cell], mask_weight(cell));
}

fn write_cell(cell: u32, sample: f32) {
    if cell != NO_CELL {
        samples[cell] = sample;
    }
}
