// Sets y to 0 where neither a nor b is above 0. Each invocation owns one tap of a quad of filters.

#include "common.wgsl"

struct Params {
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> a: array<vec4f>;
@group(0) @binding(2) var<storage, read> b: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> y: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index < params.count {
        y[index] = select(vec4f(), y[index], max(a[index], b[index]) > vec4f());
    }
}
