// Gauss–Seidel sweeps over the lists of the tiles of one colour. For each entry, with f = w·dₖ at the entry's position:
// s = relaxation/‖f‖², z' = prox(z + s⟨f, r⟩), r −= (z' − z)·f. A workgroup owns one tile's list and region of r. The
// region stays in registers, so the lanes exchange nothing but their terms of the sums.
//
// Every branch around a barrier depends only on values that all lanes share.

#include "l1_weights.wgsl"
#include "mask_weights.wgsl"
#include "region.wgsl"
#include "shrinkage.wgsl"
#include "subgroup_sum.wgsl" if SUBGROUPS
#include "memory_sum.wgsl" if !SUBGROUPS

struct Params {
    tiles: u32,
    first_tile: u32,
    first_slot: u32,
    end_slot: u32,
    sweeps: u32,
    // 1 if the first sweep also visits the zero entries.
    visits_zeros: u32,
    relaxation: f32,
    // The step size assumes that the mask leaves at least this fraction of a filter's energy.
    min_energy_fraction: f32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read_write> entries: array<Entry>;
@group(0) @binding(4) var<storage, read> filters: array<vec4f>;
@group(0) @binding(5) var<storage, read> energies: array<f32>;
@group(0) @binding(6) var<storage, read> mask: array<f32>;
@group(0) @binding(7) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(8) var<storage, read_write> residual: array<f32>;

// The next entries are loaded together, so that no update waits for device memory to deliver its entry. An element
// holds the bits of the entry's value, ℓ1 weight and ‖dₖ‖², and then its key.
var<workgroup> queue: array<vec4u, QUEUE>;
// r and w at this lane's stacks.
var<private> samples: array<Stack, LANE_STACKS>;
var<private> weights: array<Stack, LANE_STACKS>;

fn sum_over_lanes(terms: vec4f, lane: u32, subgroup: Subgroup) -> f32 {
    // `min` changes no finite value. Without it, lavapipe moves all the arithmetic before it into a loop over the lanes.
    return group_sum(lane, subgroup, min(dot(terms, vec4f(1.0)), 3.4e38));
}

// Updates one code and the residual, and returns the code's new value.
fn update(queued: vec4u, lane: u32, subgroup: Subgroup) -> f32 {
    let footprint = footprint_of(queued.w);
    var overlaps: array<Overlap, LANE_STACKS>;
    var products = vec4f();
    var squares = vec4f();
    for (var i = 0u; i < LANE_STACKS; i++) { // unrolled
        var overlap = overlap_of(footprint, own_stacks[i]);
        if MASKED {
            overlap.taps *= vector_of(weights[i], overlap.fold);
            squares += overlap.taps * overlap.taps;
        }
        products += overlap.taps * vector_of(samples[i], overlap.fold);
        overlaps[i] = overlap;
    }
    let correlation = sum_over_lanes(products, lane, subgroup);
    var energy = bitcast<f32>(queued.z);
    if MASKED {
        energy = max(sum_over_lanes(squares, lane, subgroup), params.min_energy_fraction * energy);
    }
    let step = select(0.0, params.relaxation / max(energy, 1e-30), energy > 1e-30);
    let old_value = bitcast<f32>(queued.x);
    let value = prox(old_value + step * correlation, step, params.penalty, bitcast<f32>(queued.y));
    for (var i = 0u; i < LANE_STACKS; i++) { // unrolled
        samples[i] = add_to_stack(samples[i], old_value - value, overlaps[i]);
    }
    return value;
}

// Moves `turn` on to the next entry that needs an update, and returns that entry.
fn next_visit(turn: ptr<function, u32>, count: u32, visits_zeros: bool) -> vec4u {
    var queued: vec4u;
    loop {
        queued = queue[min(*turn, count - 1u)];
        if *turn >= count || visits_zeros || bitcast<f32>(queued.x) != 0.0 {
            break;
        }
        *turn += 1u;
    }
    return queued;
}

// Updates the `count` entries from slot `first` on. Lane i loads and stores the i-th of them.
fn update_run(list: u32, first: u32, count: u32, visits_zeros: bool, lane: u32, subgroup: Subgroup) {
    let index = entry_index(list, first + lane);
    var own_value = 0.0;
    if lane < count {
        let entry = entries[index];
        own_value = entry.value;
        let floats = vec3f(own_value, entry_weight(list, entry.key), energies[filter_of(entry.key)]);
        queue[lane] = vec4u(bitcast<vec3u>(floats), entry.key);
    }
    workgroupBarrier();
    var turn = 0u;
    var queued = next_visit(&turn, count, visits_zeros);
    if turn < count {
        loop {
            own_value = select(own_value, update(queued, lane, subgroup), lane == turn);
            turn++;
            queued = next_visit(&turn, count, visits_zeros);
            if turn >= count {
                break;
            }
        }
    }
    if lane < count {
        entries[index].value = own_value;
    }
    workgroupBarrier();
}

fn store_vector(tile: Tile, stack: vec3u, fold: u32, vector: vec4f) {
    let at = vector_indices(tile, stack, fold);
    let is_own = is_in_region(tile, stack, fold);
    for (var j = 0u; j < VECTOR_FLOATS; j++) { // unrolled
        if is_own[j] {
            residual[at[j]] = vector[j];
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation, subgroup: Subgroup) {
    let list = params.first_tile + group_index(id);
    if list_length(list) <= params.first_slot {
        return;
    }
    let tile = unpack_tile(tiles[list]);
    locate_stacks(id.local);
    for (var i = 0u; i < LANE_STACKS; i++) { // unrolled
        for (var fold = 0u; fold < FOLDS; fold++) { // unrolled
            let at = vector_indices(tile, own_stacks[i], fold);
            samples[i][fold] = vec4f(residual[at.x], residual[at.y], residual[at.z], residual[at.w]);
            weights[i][fold] = mask_weights(at);
        }
    }

    let end = min(list_length(list), params.end_slot);
    var sweep = 0u;
    var first = params.first_slot;
    loop {
        update_run(list, first, min(QUEUE, end - first), sweep == 0u && params.visits_zeros == 1u, id.local, subgroup);
        first += QUEUE;
        if first >= end {
            first = params.first_slot;
            sweep++;
        }
        if sweep == params.sweeps {
            break;
        }
    }

    // This is the same tile. The compiler cannot know that, so it keeps no indices in registers during the sweeps.
    let stored_tile = unpack_tile(tiles[list + sweep - params.sweeps]);
    locate_stacks(id.local + sweep - params.sweeps);
    for (var i = 0u; i < LANE_STACKS; i++) { // unrolled
        for (var fold = 0u; fold < FOLDS; fold++) { // unrolled
            store_vector(stored_tile, own_stacks[i], fold, samples[i][fold]);
        }
    }
}
