// Lists the nonzero codes z = −ρ·S(u) of a range of elements, in no fixed order. Each invocation owns one element, and
// the slots that it draws from the count.

#include "common.wgsl"
#include "shrink_maps.wgsl"

struct Params {
    first: u32,
    end: u32,
    capacity: u32,
    @align(16) penalty: Penalty,
    group: f32,
    volume: u32,
    quads: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> state: array<Element>;
// The count includes the codes for which the list has no room.
@group(0) @binding(2) var<storage, read_write> count: atomic<u32>;
// Each code's index among the floats of `state`, and the bits of its value.
@group(0) @binding(3) var<storage, read_write> listed: array<vec2u>;
@group(0) @binding(4) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(5) var<storage, read> groups: array<f32>;
@group(0) @binding(6) var<storage, read> joints: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = params.first + flat_index(id);
    if index >= params.end {
        return;
    }
    let codes = -params.penalty.rho * shrink_at(index, state[index]).shrunk;
    for (var j = 0u; j < 4u; j++) {
        if codes[j] != 0.0 {
            let slot = atomicAdd(&count, 1u);
            if slot < params.capacity {
                listed[slot] = vec2u(4u * index + j, bitcast<u32>(codes[j]));
            }
        }
    }
}
