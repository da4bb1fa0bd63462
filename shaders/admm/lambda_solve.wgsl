// λ̂ = (D̂D̂ᴴ + I/ρ)⁻¹ (D̂(2θ̂ − û) − x̂/ρ). With one channel, this is a division by Σₖ|d̂ₖ|² + 1/ρ. Each invocation
// owns one frequency of one example.

#include "common.wgsl"
#include "partials.wgsl"
#include "substitute.wgsl"

struct Params {
    chunks: u32,
    chunk_stride: u32,
    volume: u32,
    // The frequencies that `factors` covers.
    first: u32,
    count: u32,
    examples: u32,
    inverse_rho: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> partials: array<vec2f>;
@group(0) @binding(2) var<storage, read> mirror: array<u32>;
@group(0) @binding(3) var<storage, read> factors: array<vec2f>;
// `data` and `lambda` have axes (example, channel, frequency).
@group(0) @binding(4) var<storage, read> data: array<vec2f>;
@group(0) @binding(5) var<storage, read_write> lambda: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let example = flat_index(id) / params.count;
    if example >= params.examples {
        return;
    }
    let f = flat_index(id) % params.count;
    let frequency = params.first + f;
    let mirrored = mirror[frequency];
    for (var row = 0u; row < CHANNELS; row++) {
        let plane = example * CHANNELS + row;
        y[row] = real_part(plane, frequency, mirrored) - params.inverse_rho * data[plane * params.volume + frequency];
    }
    substitute(f);
    for (var row = 0u; row < CHANNELS; row++) {
        lambda[(example * CHANNELS + row) * params.volume + frequency] = y[row];
    }
}
