// Finds the filter-sized patch with the most energy in each tile. An invocation owns one position, and a workgroup owns
// one tile's result.

#include "reduce.wgsl"
#include "tile.wgsl"

struct Params {
    tiles: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> samples: array<f32>;
// By the tiles' ranks: the patch's energy and its position.
@group(0) @binding(3) var<storage, read_write> strongest: array<vec4f>;

alias Sums = vec2f;

fn merge(a: Sums, b: Sums) -> Sums {
    return select(a, b, b.x > a.x);
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let tile = unpack_tile(tiles[group_index(id)]);
    let point = coordinates(id.local, TILE_EXTENTS);
    var energy = 0.0;
    if id.local < POSITIONS && all(point < tile.extents) {
        for (var row = 0u; row < FILTER_FRAMES * FILTER_ROWS; row++) {
            let start = point * TO_SAMPLES + vec3u(row / FILTER_ROWS, row % FILTER_ROWS, 0u);
            for (var first = 0u; first < FILTER_SAMPLES.z; first += LOADS) {
                for (var i = 0u; i < LOADS; i++) { // unrolled
                    let sample = samples[sample_index(tile, start + vec3u(0u, 0u, min(first + i, FILTER_SAMPLES.z - 1u)))];
                    energy += select(0.0, sample * sample, first + i < FILTER_SAMPLES.z);
                }
            }
        }
    }
    let best = reduce(id.local, vec2f(energy, f32(id.local)));
    if id.local == 0u {
        strongest[tile.rank] = vec4f(best, 0.0, 0.0);
    }
}
