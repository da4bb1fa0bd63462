// Z Sᵀd, the first half of CG's matrix-vector product: Σₖ ẑₖ·d̂ₖⱼ. An invocation owns one frequency of ROWS examples
// and BLOCK channels. With one conjugated channel of d̂ instead of ẑ, the result is a column of D̂D̂ᴴ.

#include "common.wgsl"

struct Params {
    volume: u32,
    quads: u32,
    examples: u32,
    // The index at which ẑ starts in `codes`, and the distance between two quads.
    start: u32,
    quad_stride: u32,
    // −1 to conjugate ẑ.
    sign: f32,
    // 1 to add to the sum of earlier quads in `partials`.
    accumulate: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Axes (example, quad, frequency).
@group(0) @binding(1) var<storage, read> codes: array<Element>;
// Axes (quad, channel, frequency).
@group(0) @binding(2) var<storage, read> filters: array<Element>;
// Axes (example, channel, frequency).
@group(0) @binding(3) var<storage, read_write> partials: array<vec2f>;

const BLOCKS = (CHANNELS + BLOCK - 1u) / BLOCK;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let part = flat_index(id) / params.volume;
    let frequency = flat_index(id) - part * params.volume;
    let first_example = part / BLOCKS * ROWS;
    let first_channel = part % BLOCKS * BLOCK;
    if first_example >= params.examples {
        return;
    }
    var sums: array<array<vec2f, BLOCK>, ROWS>;
    for (var quad = 0u; quad < params.quads; quad++) {
        var d: array<Element, BLOCK>;
        for (var j = 0u; j < BLOCK; j++) { // unrolled
            d[j] = filters[(quad * CHANNELS + min(first_channel + j, CHANNELS - 1u)) * params.volume + frequency];
        }
        for (var n = 0u; n < ROWS; n++) { // unrolled
            let plane = min(first_example + n, params.examples - 1u) * params.quads + quad;
            let z = codes[params.start + plane * params.quad_stride + frequency] * vec2f(1.0, params.sign).xyxy;
            for (var j = 0u; j < BLOCK; j++) { // unrolled
                sums[n][j] += sum_of_products(z, d[j]);
            }
        }
    }
    for (var n = 0u; n < ROWS; n++) { // unrolled
        for (var j = 0u; j < BLOCK; j++) { // unrolled
            if first_example + n < params.examples && first_channel + j < CHANNELS {
                let at = ((first_example + n) * CHANNELS + first_channel + j) * params.volume + frequency;
                if params.accumulate == 1u {
                    sums[n][j] += partials[at];
                }
                partials[at] = sums[n][j];
            }
        }
    }
}
