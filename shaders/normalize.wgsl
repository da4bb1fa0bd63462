// Scales each filter whose norm exceeds `least` to norm 1. A quad belongs to one workgroup, and
// each of its taps to one invocation.

struct Params {
    quads: u32,
    taps: u32,
    least: f32,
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
    let divisor = select(vec4f(1.0), norm, norm > vec4f(params.least));
    for (var tap = id.local; tap < params.taps; tap += GROUP) {
        filters[start + tap] /= divisor;
    }
}
