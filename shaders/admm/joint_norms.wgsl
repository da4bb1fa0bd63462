// The sum of |S(u)|² over the joined examples, before the joint penalty is applied. Each invocation owns one element of
// one set of examples.

#include "common.wgsl"
#include "shrink_maps.wgsl"

struct Params {
    sets: u32,
    @align(16) penalty: Penalty,
    group: f32,
    volume: u32,
    quads: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> state: array<Element>;
@group(0) @binding(2) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(3) var<storage, read> groups: array<f32>;
@group(0) @binding(4) var<storage, read_write> joints: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let elements = params.quads * params.volume;
    let own = flat_index(id) / elements;
    if own >= params.sets {
        return;
    }
    var squares = vec4f();
    for (var member = 0u; member < JOINED; member++) {
        let index = (own * JOINED + member) * elements + flat_index(id) % elements;
        let shrunk = shrink_moduli(index, state[index], 1.0).shrunk;
        squares += select(shrunk * shrunk, squared_moduli(shrunk), COMPLEX);
    }
    joints[flat_index(id)] = squares;
}
