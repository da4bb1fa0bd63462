// Copies one filter-sized patch of the samples, and gives it axes (channel, t, y, x). Each invocation owns one sample.

#include "tile.wgsl"

struct Params {
    list: u32,
    position: u32,
    start: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> samples: array<f32>;
@group(0) @binding(3) var<storage, read_write> patches: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let tap = flat_index(id);
    if tap < TAPS {
        let at = coordinates(params.position, TILE_EXTENTS) * TO_SAMPLES + coordinates(tap, FILTER_SAMPLES);
        patches[params.start + planar_tap(tap)] = samples[sample_index(unpack_tile(tiles[params.list]), at)];
    }
}
