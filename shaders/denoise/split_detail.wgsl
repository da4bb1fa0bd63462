// Convolves one axis with a triangle of half-width RADIUS, without the taps beyond its ends. Along the LAST axis, the
// result is subtracted from the noisy samples. Each invocation owns one sample.

#include "common.wgsl"

struct Params {
    count: u32,
    stride: u32,
    size: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> noisy: array<f32>;
@group(0) @binding(2) var<storage, read> source: array<f32>;
@group(0) @binding(3) var<storage, read_write> output: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    let at = index / params.stride % params.size;
    let own = source[index];
    var sum = 0.0;
    for (var i = 0u; i < RADIUS; i++) { // unrolled
        let shift = (i + 1u) * params.stride;
        let before = source[index - select(0u, shift, at > i)];
        let after = source[index + select(0u, shift, at + i + 1u < params.size)];
        sum += f32(RADIUS - i) / f32((RADIUS + 1u) * (RADIUS + 1u)) * ((before - own) + (after - own));
    }
    output[index] = select(own + sum, noisy[index] - (own + sum), LAST);
}
