// Finds the codes outside the working set that violate their dual constraint |Dᵀ(w·r)| ≤ βW, and keeps the strongest at
// each position as a candidate. Invocations meet only in `atomicMax`, whose result does not depend on their order.

#include "candidates.wgsl"
#include "correlation.wgsl"
#include "l1_weights.wgsl"
#include "shrinkage.wgsl"

struct Params {
    tiles: u32,
    // 1 to find only the largest correlation.
    finds_largest: u32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> entries: array<Entry>;
@group(0) @binding(4) var<storage, read> filters: array<vec4f>;
@group(0) @binding(5) var<storage, read> samples: array<f32>;
@group(0) @binding(6) var<storage, read> mask: array<f32>;
@group(0) @binding(7) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(8) var<storage, read_write> candidates: array<atomic<u32>>;

// For each filter of the quad, a bit for each position of the strip whose code is in the working set.
fn members(list: u32, strip: Strip) -> vec4u {
    var bits = vec4u();
    let end = first_slot(list, 4u * strip.quad + 4u);
    for (var slot = first_slot(list, 4u * strip.quad); slot < end; slot++) {
        let entry = entries[entry_index(list, slot)];
        // Before the strip, the difference wraps round to a large number.
        let along = position_of(entry.key) - strip.position;
        if along < STRIP && stays(entry) {
            bits |= vec4u(is_filter_of(entry.key)) << vec4u(along);
        }
    }
    return bits;
}

fn record_largest(strip: Strip) {
    var sizes = vec4f();
    for (var i = 0u; i < STRIP; i++) { // unrolled
        sizes = max(sizes, select(vec4f(), abs(correlations[i]), i < strip.length));
    }
    // Positive floats have the same order as their bits.
    let largest = bitcast<u32>(max(max(sizes.x, sizes.y), max(sizes.z, sizes.w)));
    if largest > atomicLoad(&candidates[0]) {
        atomicMax(&candidates[0], largest);
    }
}

fn record_candidates(list: u32, strip: Strip) {
    let member_bits = members(list, strip);
    let first = first_candidate(list) + strip.position * SLICES + strip.quad % SLICES;
    var weights = quad_weights(list, strip.quad, strip.position);
    for (var i = 0u; i < STRIP; i++) { // unrolled
        if CODE_WEIGHTS {
            weights = quad_weights(list, strip.quad, min(strip.position + i, POSITIONS - 1u));
        }
        let violations = violation(correlations[i], params.penalty, weights);
        let is_outside = (member_bits & vec4u(1u << i)) == vec4u();
        let four = select(vec4u(), candidates_of(violations, strip.quad), is_outside);
        let strongest = max(max(four.x, four.y), max(four.z, four.w));
        if strongest != 0u && i < strip.length {
            atomicMax(&candidates[first + i * SLICES], strongest);
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = group_index(id) / GROUPS_PER_TILE;
    let tile = unpack_tile(tiles[list]);
    stage_region(tile, id.local);
    let strip = own_strip(id, tile);
    if !has_strip(id) || strip.length == 0u {
        return;
    }
    correlate(tile, strip);
    if params.finds_largest == 1u {
        record_largest(strip);
    } else {
        record_candidates(list, strip);
    }
}
