// One stage of an FFT, in place. Each workgroup owns its lines.

#include "common.wgsl"
#include "fft.wgsl"
#include "lines.wgsl"

struct Params {
    lines: u32,
    stride: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> twiddles: array<vec2f>;
@group(0) @binding(2) var<storage, read_write> lines: array<Element>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    locate(group_index(id), id.local);
    if INVERSE {
        load_frequencies();
        inverse();
        store_samples();
    } else {
        load_samples();
        forward();
        store_frequencies();
    }
}
