// output += scale·w·Z Sᵀd, for the tiles of one colour. A workgroup owns one tile's region, and each lane sums the
// tile's codes at its own samples.

#include "mask_weights.wgsl"
#include "region.wgsl"

struct Params {
    tiles: u32,
    first_tile: u32,
    first_slot: u32,
    end_slot: u32,
    scale: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> entries: array<Entry>;
@group(0) @binding(4) var<storage, read> filters: array<vec4f>;
@group(0) @binding(5) var<storage, read> mask: array<f32>;
@group(0) @binding(6) var<storage, read_write> output: array<f32>;

// Returns the first nonzero entry from `slot` on, and moves `slot` past it. At the `end`, the entry is zero.
fn next_code(list: u32, slot: ptr<function, u32>, end: u32) -> Entry {
    var entry: Entry;
    loop {
        if *slot < end {
            entry = entries[entry_index(list, *slot)];
        }
        *slot += 1u;
        if entry.value != 0.0 || *slot >= end {
            break;
        }
    }
    return entry;
}

fn add_to_output(indices: vec4u, terms: vec4f) {
    for (var j = 0u; j < VECTOR_FLOATS; j++) { // unrolled
        if terms[j] != 0.0 {
            output[indices[j]] += terms[j];
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = params.first_tile + group_index(id);
    if list_length(list) <= params.first_slot {
        return;
    }
    locate_stacks(id.local);
    var sums: array<Stack, LANE_STACKS>;
    var slot = params.first_slot;
    let end = min(list_length(list), params.end_slot);
    loop {
        let entry = next_code(list, &slot, end);
        let footprint = footprint_of(entry.key);
        for (var i = 0u; i < LANE_STACKS; i++) { // unrolled
            sums[i] = add_to_stack(sums[i], entry.value, overlap_of(footprint, own_stacks[i]));
        }
        if slot >= end {
            break;
        }
    }

    let tile = unpack_tile(tiles[list]);
    for (var i = 0u; i < LANE_STACKS; i++) { // unrolled
        for (var fold = 0u; fold < FOLDS; fold++) { // unrolled
            let indices = vector_indices(tile, own_stacks[i], fold);
            // The sums beyond the tile's own region are zero, so those samples are never written.
            add_to_output(indices, params.scale * mask_weights(indices) * sums[i][fold]);
        }
    }
}
