// Finds the codes outside the working set that violate their dual constraint |Dᵀ(w·r)| ≤ βW, and keeps the strongest at
// each position as a candidate. Invocations meet only in `atomicMax`, whose result does not depend on their order. The
// first tile of a set takes the results of the whole set.

#include "block_values.wgsl" if BLOCKS_SHRINK
#include "candidates.wgsl"
#include "code_values.wgsl" if !BLOCKS_SHRINK
#include "shrinkage.wgsl"

struct Params {
    tiles: u32,
    // Each of these is 0 or 1.
    finds_candidates: u32,
    finds_largest: u32,
    has_open_edges: u32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> entries: array<Entry>;
@group(0) @binding(4) var<storage, read> filters: array<vec4<Word>>;
@group(0) @binding(5) var<storage, read> samples: array<f32>;
@group(0) @binding(6) var<storage, read> mask: array<f32>;
@group(0) @binding(7) var<storage, read> l1_weights: array<vec4f>;
// The bits of each tile's largest correlation, and then the candidates.
@group(0) @binding(8) var<storage, read_write> maxima: array<atomic<u32>>;

// For each filter of the quad, a bit for each position of the strip whose code is in the working set.
fn members(item: Item) -> vec4u {
    var bits = vec4u();
    let list = item.list * JOINED;
    let end = first_slot(list, 4u * item.quad + 4u);
    for (var slot = first_slot(list, 4u * item.quad); slot < end; slot++) {
        let key = entries[entry_index(list, slot)].key;
        // Before the strip, the difference wraps round to a large number.
        let along = position_of(key) - item.position;
        if along < STRIP {
            bits |= vec4u(is_filter_of(key)) << vec4u(along);
        }
    }
    return bits;
}

fn record_largest(item: Item, factors: vec4f) {
    var sizes = vec4f();
    for (var i = 0u; i < STRIP; i++) { // unrolled
        sizes = max(sizes, select(vec4f(), abs(factors * vec4f(correlations[i])), i < item.length));
    }
    // Positive floats have the same order as their bits.
    let largest = bitcast<u32>(max(max(sizes.x, sizes.y), max(sizes.z, sizes.w)));
    if largest > atomicLoad(&maxima[item.list * JOINED]) {
        atomicMax(&maxima[item.list * JOINED], largest);
    }
}

// A bit for each position of the strip at which a filter would wrap round an edge of the signal.
fn wrapping(item: Item) -> u32 {
    let distances = vec3i(tile_of(item.list).limits / TO_SAMPLES) - vec3i(item.at);
    if any((distances.xy > vec2i()) & (distances.xy < vec2i(FILTER_EXTENTS.xy))) {
        return ~0u;
    }
    let ends = vec2u(clamp(vec2i(distances.z) - vec2i(i32(FILTER_COLUMNS) - 1, 0), vec2i(), vec2i(i32(STRIP))));
    return insertBits(0u, ~0u, ends.x, ends.y - ends.x);
}

fn record_candidates(item: Item, factors: vec4f) {
    var member_bits = members(item);
    if params.has_open_edges == 1u {
        member_bits |= vec4u(wrapping(item));
    }
    let first = first_candidate(item.list * JOINED) + item.position * SLICES + item.quad % SLICES;
    var weights = bound_weights(item, item.position);
    for (var i = 0u; i < STRIP; i++) { // unrolled
        if CODE_WEIGHTS {
            weights = bound_weights(item, min(item.position + i, POSITIONS - 1u));
        }
        let violations = violation(factors * vec4f(correlations[i]), params.penalty, weights);
        let strongest = strongest_candidate(violations, member_bits << vec4u(31u - i), item.quad);
        if strongest != 0u && i < item.length {
            atomicMax(&maxima[first + i * SLICES], strongest);
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let item = item_of(workgroup_index(group) * GROUP + lane);
    let factors = correlate_codes(workgroup_index(group), lane, item);
    if params.finds_largest == 1u {
        record_largest(item, factors);
    }
    if params.finds_candidates == 1u && item.length > 0u && !tile_of(item.list).is_paused {
        record_candidates(item, factors);
    }
}
