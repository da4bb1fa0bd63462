// Subtracts from each filter its mean over its support. Each workgroup owns one channel of a quad, and each tap
// belongs to one invocation.

#include "common.wgsl"
#include "reduce.wgsl"

struct Params {
    planes: u32,
    taps: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> support: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> filters: array<vec4f>;

// The sum of the taps, and their number.
alias Sums = mat2x4f;

fn merge(a: Sums, b: Sums) -> Sums {
    return a + b;
}

var<workgroup> mean: vec4f;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    if group_index(id) >= params.planes {
        return;
    }
    let start = group_index(id) * params.taps;
    var sums: Sums;
    for (var tap = start + id.local; tap < start + params.taps; tap += GROUP) {
        sums += Sums(filters[tap] * support[tap], support[tap]);
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        mean = sums[0] / max(sums[1], vec4f(1.0));
    }
    workgroupBarrier();
    for (var tap = start + id.local; tap < start + params.taps; tap += GROUP) {
        filters[tap] -= mean * support[tap];
    }
}
