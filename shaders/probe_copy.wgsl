// A plain copy, whose rate is the upper bound for every kernel's memory traffic. Each invocation owns one vector.

#include "common.wgsl"

struct Params {
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> source: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> output: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    if flat_index(id) < params.count {
        output[flat_index(id)] = source[flat_index(id)];
    }
}
