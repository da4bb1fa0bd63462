// The mask's part of an iteration: ν = w²(σv − x) / (1 + σw²). The kernel writes σ(v − 2ν), which replaces x in the
// λ-solve, and sets v ← v − αν. Each invocation owns one element.

#include "common.wgsl"

struct Params {
    count: u32,
    sigma: f32,
    relaxation: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> weights: array<vec2f>;
// w·x.
@group(0) @binding(2) var<storage, read> data: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> state: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> output: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    let w = weights[index];
    let v = state[index];
    let nu = w * (params.sigma * w * v - data[index]) / (1.0 + params.sigma * w * w);
    output[index] = params.sigma * (v - 2.0 * nu);
    state[index] = v - params.relaxation * nu;
}
