// Partial sums of scale·⟨x, y⟩, for `total`. Each workgroup owns one partial sum.

#include "common.wgsl"
#include "reduce.wgsl"
#include "scalar_sums.wgsl"

struct Params {
    count: u32,
    start: u32,
    scale: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> x: array<vec2f>;
@group(0) @binding(2) var<storage, read> y: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> partial_sums: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let first = group_index(id) * TURNS * GROUP;
    var sum = 0.0;
    for (var i = 0u; i < TURNS; i++) { // unrolled
        let index = first + i * GROUP + id.local;
        let clamped = min(index, params.count - 1u);
        sum += select(0.0, dot(x[clamped], y[clamped]), index == clamped);
    }
    sum = reduce(id.local, sum);
    if id.local == 0u {
        partial_sums[params.start + group_index(id)] = params.scale * sum;
    }
}
