// Partial sums over the codes, for `total`. An invocation sums one quad of one list. A workgroup owns one partial sum.

#include "code_sums.wgsl"
#include "multipliers.wgsl"
#include "reduce.wgsl"

struct Params {
    tiles: u32,
    // The index of this dispatch's first partial sum, and the distance between the partial sums of two quads.
    start: u32,
    quad_stride: u32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> starts: array<u32>;
@group(0) @binding(2) var<storage, read> entries: array<Entry>;
@group(0) @binding(3) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> partial_sums: array<Sums>;
@group(0) @binding(5) var<storage, read> norms: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let quad = group_index(id) % QUADS;
    let partial = group_index(id) / QUADS;
    let list = partial * GROUP + id.local;
    var sums: Sums;
    if list < params.tiles {
        let end = first_slot(list, 4u * quad + 4u);
        for (var slot = first_slot(list, 4u * quad); slot < end; slot++) {
            let entry = entries[entry_index(list, slot)];
            let own = vec4f(is_filter_of(entry.key));
            sums.multipliers += own * multiplier_of(list, slot, entry);
            sums.energy += own * entry.value * entry.value;
            sums.nonzeros += f32(entry.value != 0.0);
        }
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        partial_sums[params.start + quad * params.quad_stride + partial] = sums;
    }
}
