// ‖dₖ‖². Each workgroup owns one quad of filters.

#include "common.wgsl"
#include "reduce.wgsl"

struct Params {
    quads: u32,
    taps: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> filters: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> energies: array<vec4f>;

alias Sums = vec4f;

fn merge(a: Sums, b: Sums) -> Sums {
    return a + b;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let quad = group_index(id);
    if quad >= params.quads {
        return;
    }
    var sums = vec4f();
    for (var tap = id.local; tap < params.taps; tap += GROUP) {
        let taps = filters[quad * params.taps + tap];
        sums += taps * taps;
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        energies[quad] = sums;
    }
}
