// Transposes a matrix, to move between planes and the coder's interleaved channels. Each invocation owns one element of
// the output. A vector of the coder ends at an even length, so one element more becomes 0.

#include "common.wgsl"

struct Params {
    rows: u32,
    columns: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> source: array<f32>;
@group(0) @binding(2) var<storage, read_write> output: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    let count = params.rows * params.columns;
    if index < count {
        output[index] = source[index % params.rows * params.columns + index / params.rows];
    } else if index < count + count % 2u {
        output[index] = 0.0;
    }
}
