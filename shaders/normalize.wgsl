// Scales each filter whose norm exceeds `min_norm` to norm 1. Each workgroup owns one quad, and each of the quad's
// taps belongs to one invocation.

#include "common.wgsl"
#include "reduce.wgsl"

struct Params {
    quads: u32,
    taps: u32,
    min_norm: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read_write> filters: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> norms: array<vec4f>;

alias Sums = vec4f;

fn merge(a: Sums, b: Sums) -> Sums {
    return a + b;
}

var<workgroup> norm: vec4f;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let quad = group_index(id);
    if quad >= params.quads {
        return;
    }
    let start = quad * params.taps;
    var squares = vec4f();
    for (var tap = id.local; tap < params.taps; tap += GROUP) {
        let value = filters[start + tap];
        squares += value * value;
    }
    squares = reduce(id.local, squares);
    if id.local == 0u {
        norm = sqrt(squares);
        norms[quad] = norm;
    }
    workgroupBarrier();
    let divisor = select(vec4f(1.0), norm, norm > vec4f(params.min_norm));
    for (var tap = id.local; tap < params.taps; tap += GROUP) {
        filters[start + tap] /= divisor;
    }
}
