// The right side δ + clip(m + w²e, γ) − g of the background's step, which `smooth` then solves for. Each invocation owns
// one sample of `smoothed`.

#include "samples.wgsl"

struct Params {
    volume: u32,
    start: u32,
    scale: f32,
    bound: f32,
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// w·x and g.
@group(0) @binding(1) var<storage, read> inputs: array<vec4f>;
@group(0) @binding(2) var<storage, read> weights: array<f32>;
// δ and e.
@group(0) @binding(3) var<storage, read> state: array<vec4f>;
@group(0) @binding(4) var<storage, read> residual: array<f32>;
@group(0) @binding(5) var<storage, read_write> smoothed: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index < params.count {
        smoothed[index] = state[index].xy + (clip(unclipped(index)) - inputs[index].zw);
    }
}
