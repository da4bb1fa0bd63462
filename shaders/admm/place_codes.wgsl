// Writes listed values into u. Each invocation owns one value, and all values have different indices.

#include "common.wgsl"

struct Params {
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> listed: array<vec2u>;
@group(0) @binding(2) var<storage, read_write> state: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    if flat_index(id) < params.count {
        let code = listed[flat_index(id)];
        state[code.x] = bitcast<f32>(code.y);
    }
}
