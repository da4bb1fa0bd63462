// Zᵀγ, the second half of CG's matrix-vector product: Σₙ conj(ẑₙₖ)·γ̂ₙⱼ. An invocation owns one frequency of ROWS
// quads and BLOCK channels.

#include "common.wgsl"

struct Params {
    volume: u32,
    quads: u32,
    examples: u32,
    // 1 to add to the sum of earlier examples in `filters`.
    accumulate: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Axes (example, quad, frequency).
@group(0) @binding(1) var<storage, read> codes: array<Element>;
// Axes (example, channel, frequency).
@group(0) @binding(2) var<storage, read> signals: array<vec2f>;
// Axes (quad, channel, frequency).
@group(0) @binding(3) var<storage, read_write> filters: array<Element>;

const BLOCKS = (CHANNELS + BLOCK - 1u) / BLOCK;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let part = flat_index(id) / params.volume;
    let frequency = flat_index(id) - part * params.volume;
    let first_quad = part / BLOCKS * ROWS;
    let first_channel = part % BLOCKS * BLOCK;
    if first_quad >= params.quads {
        return;
    }
    var sums: array<array<Element, BLOCK>, ROWS>;
    for (var example = 0u; example < params.examples; example++) {
        var gamma: array<vec2f, BLOCK>;
        for (var j = 0u; j < BLOCK; j++) { // unrolled
            gamma[j] = signals[(example * CHANNELS + min(first_channel + j, CHANNELS - 1u)) * params.volume + frequency];
        }
        for (var q = 0u; q < ROWS; q++) { // unrolled
            if first_quad + q < params.quads {
                let z = conjugate_both(codes[(example * params.quads + first_quad + q) * params.volume + frequency]);
                for (var j = 0u; j < BLOCK; j++) { // unrolled
                    sums[q][j] += times(z, gamma[j]);
                }
            }
        }
    }
    for (var q = 0u; q < ROWS; q++) { // unrolled
        for (var j = 0u; j < BLOCK; j++) { // unrolled
            if first_quad + q < params.quads && first_channel + j < CHANNELS {
                let at = ((first_quad + q) * CHANNELS + first_channel + j) * params.volume + frequency;
                if params.accumulate == 1u {
                    sums[q][j] += filters[at];
                }
                filters[at] = sums[q][j];
            }
        }
    }
}
