// Copies the samples that two neighbouring bands of a signal both hold. Each invocation owns one sample.

#include "common.wgsl"

struct Params {
    count: u32,
    source_start: u32,
    output_start: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> source: array<f32>;
@group(0) @binding(2) var<storage, read_write> output: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index < params.count {
        output[params.output_start + index] = source[params.source_start + index];
    }
}
