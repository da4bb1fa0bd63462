// Dᵀλ, and the ∞-norm projection θ = clip(u, ±β) with u ← u + α(Dᵀλ − θ). An invocation owns u at one strip of one quad.

#include "correlation.wgsl"
#include "shrinkage.wgsl"
#include "summary.wgsl"

struct Params {
    relaxation: f32,
    // ρ_old/ρ − 1: u is first rebuilt so that z and θ stay as they were.
    stretch: f32,
    // 1 if u = 0, whatever `state` holds.
    state_is_zero: u32,
    // The penalties of `state` and of `next_state`.
    @align(16) earlier: Penalty,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> filters: array<vec4f>;
// λ.
@group(0) @binding(3) var<storage, read> samples: array<f32>;
@group(0) @binding(4) var<storage, read> mask: array<f32>;
@group(0) @binding(5) var<storage, read> l1_weights: array<vec4f>;
// u, with axes (tile, position, quad).
@group(0) @binding(6) var<storage, read> state: array<vec4f>;
@group(0) @binding(7) var<storage, read_write> next_state: array<vec4f>;
@group(0) @binding(8) var<storage, read_write> summaries: array<vec4u>;

fn add_position(summary: Summary, i: u32, u: vec4f, shrinkage: Shrinkage) -> Summary {
    let is_nonzero = shrinkage.shrunk != vec4f();
    let sizes = max(abs(u.xy), abs(u.zw));
    return Summary(
        summary.positions | (u32(any(is_nonzero)) << i),
        summary.counts + vec4u(is_nonzero),
        summary.dual_energy + dot(shrinkage.theta, shrinkage.theta),
        max(summary.largest, max(sizes.x, sizes.y)),
    );
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let tile_index = group_index(id) / GROUPS_PER_TILE;
    let tile = unpack_tile(tiles[tile_index]);
    stage_region(tile, id.local);
    if !has_strip(id) {
        return;
    }
    let strip = own_strip(id, tile);
    correlate(tile, strip);

    let weights = l1_weights[strip.quad];
    let first = (tile_index * POSITIONS + strip.position) * QUADS + strip.quad;
    var summary: Summary;
    for (var i = 0u; i < STRIP; i++) { // unrolled
        if strip.at.z + i < TILE_COLUMNS {
            let u = select(state[first + i * QUADS], vec4f(), params.state_is_zero == 1u);
            let shrinkage = shrink(u, params.earlier, weights, 1.0);
            let step = params.stretch * shrinkage.shrunk + params.relaxation * (correlations[i] - shrinkage.theta);
            // Beyond the tile there are no codes, and u stays 0.
            let next = select(vec4f(), u + step, i < strip.length);
            next_state[first + i * QUADS] = next;
            summary = add_position(summary, i, next, shrink(next, params.penalty, weights, 1.0));
        }
    }
    summaries[summary_index(tile_index, strip.index, strip.quad)] = pack_summary(summary);
}
