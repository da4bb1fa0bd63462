// y ← keep·y + add·x, where each factor may include a ratio of two of CG's scalars. Each invocation owns one element.

#include "coefficient.wgsl"
#include "common.wgsl"

struct Params {
    count: u32,
    keep: f32,
    keep_numerator: u32,
    keep_denominator: u32,
    add: f32,
    add_numerator: u32,
    add_denominator: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> scalars: array<f32>;
@group(0) @binding(2) var<storage, read> x: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> y: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    var value = factor(params.add, params.add_numerator, params.add_denominator) * x[index];
    if params.keep != 0.0 {
        value += factor(params.keep, params.keep_numerator, params.keep_denominator) * y[index];
    }
    y[index] = value;
}
