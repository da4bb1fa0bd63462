// guide ← kept·guide + (1 − kept)·(noisy − residual), with the residual limited. Each invocation owns one sample.

#include "common.wgsl"

struct Params {
    count: u32,
    kept: f32,
    limit: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> noisy: array<f32>;
@group(0) @binding(2) var<storage, read> residual: array<f32>;
@group(0) @binding(3) var<storage, read_write> guide: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index < params.count {
        guide[index] += (1.0 - params.kept) * (noisy[index] - clamp(residual[index], -params.limit, params.limit) - guide[index]);
    }
}
