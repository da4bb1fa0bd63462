// Each tile's share of its signal's objective, for `judge_round`. A workgroup owns one tile's sums.

#include "multipliers.wgsl"
#include "reduce.wgsl"
#include "vector_sums.wgsl"

struct Params {
    tiles: u32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> entries: array<Entry>;
@group(0) @binding(4) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(5) var<storage, read> residual: array<f32>;
// By the tiles' ranks: ½‖r‖², the penalty, the nonzero codes, and a positive number if the signal is paused.
@group(0) @binding(6) var<storage, read_write> tile_sums: array<vec4f>;
@group(0) @binding(7) var<storage, read> norms: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = group_index(id);
    let tile = unpack_tile(tiles[list]);
    var sums = vec4f(0.0, 0.0, 0.0, f32(tile.is_paused));
    for (var first = id.local; first < POSITIONS * CHANNELS; first += LOADS * GROUP) {
        for (var i = 0u; i < LOADS; i++) { // unrolled
            let at = coordinates(first + i * GROUP, TILE_EXTENTS * TO_SAMPLES);
            let is_own = first + i * GROUP < POSITIONS * CHANNELS && all(at < tile.extents * TO_SAMPLES);
            let sample = residual[select(tile.start, sample_index(tile, at), is_own)];
            sums.x += select(0.0, 0.5 * sample * sample, is_own);
        }
    }
    let length = list_length(list);
    for (var slot = id.local; slot < length; slot += GROUP) {
        let entry = entries[entry_index(list, slot)];
        // As in `Penalty::value_from_sums`.
        sums.y += multiplier_of(list, slot, entry) - 0.5 * params.penalty.l2 * entry.value * entry.value;
        sums.z += f32(entry.value != 0.0);
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        tile_sums[tile.rank] = sums;
    }
}
