// For each entry: the squared modulus of its code, and the squared norm of its block. The invocation of a block's first
// entry owns the norms of all of the block's entries.

#include "lists.wgsl"

struct Params {
    tiles: u32,
    // The workgroups of one set of tiles.
    set_groups: u32,
    // 1 to add the squares of the previous values.
    adds_previous: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> starts: array<u32>;
@group(0) @binding(2) var<storage, read> entries: array<Entry>;
@group(0) @binding(3) var<storage, read_write> norms: array<vec2f>;

fn squared_modulus(list: u32, slots: vec2u) -> f32 {
    var sum = 0.0;
    for (var part = 0u; part < PARTS; part++) { // unrolled
        let entry = entries[entry_index(list, slots[part])];
        sum += entry.value * entry.value + f32(params.adds_previous) * entry.previous * entry.previous;
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let first = group_index(id) / params.set_groups * JOINED;
    let slot = group_index(id) % params.set_groups * GROUP + id.local;
    if slot >= list_length(first) {
        return;
    }
    let key = entries[entry_index(first, slot)].key;
    if filter_of(key) % PARTS != 0u {
        return;
    }
    let slots = vec2u(slot, imaginary_slot(first, slot, key));
    var total = 0.0;
    for (var list = first; list < first + JOINED; list++) {
        total += squared_modulus(list, slots);
    }
    for (var list = first; list < first + JOINED; list++) {
        for (var part = 0u; part < PARTS; part++) { // unrolled
            norms[entry_index(list, slots[part])] = vec2f(squared_modulus(list, slots), total);
        }
    }
}
