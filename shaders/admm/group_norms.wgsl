// The sum of S(u)² over the filters, before the group penalty is applied. Each invocation owns one position of one
// set of examples.

#include "common.wgsl"
#include "shrink_maps.wgsl"
#include "shrinkage.wgsl"

struct Params {
    sets: u32,
    // 1 to add to the sum of earlier filters in `groups`.
    accumulate: u32,
    @align(16) penalty: Penalty,
    group: f32,
    volume: u32,
    quads: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> state: array<Element>;
@group(0) @binding(2) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> groups: array<f32>;
@group(0) @binding(4) var<storage, read> joints: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let own = flat_index(id) / params.volume;
    if own >= params.sets {
        return;
    }
    var energy = 0.0;
    if params.accumulate == 1u {
        energy = groups[flat_index(id)];
    }
    for (var quad = 0u; quad < JOINED * params.quads; quad++) {
        let index = (own * JOINED * params.quads + quad) * params.volume + flat_index(id) % params.volume;
        let shrunk = shrink_blocks(index, state[index], 1.0).shrunk;
        energy += dot(shrunk, shrunk);
    }
    groups[flat_index(id)] = energy;
}
