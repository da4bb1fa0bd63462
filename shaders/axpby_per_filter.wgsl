// yₖ ← keep·yₖ + add·weightₖ·xₖ. Each invocation owns one tap of a quad of filters.

#include "code_sums.wgsl"
#include "common.wgsl"

struct Params {
    count: u32,
    // The number of taps in one filter.
    taps: u32,
    keep: f32,
    add: f32,
    weight: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> code_sums: array<Sums>;
@group(0) @binding(2) var<storage, read> given: array<vec4f>;
@group(0) @binding(3) var<storage, read> x: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> y: array<vec4f>;

fn weight(quad: u32) -> vec4f {
    let multipliers = code_sums[quad].multipliers;
    let used = code_sums[quad].energy > vec4f();
    switch params.weight {
        case MULTIPLIER: {
            return multipliers;
        }
        case INVERSE_DIAGONAL: {
            return select(vec4f(), 1.0 / max(code_sums[quad].energy + multipliers, vec4f(1e-30)), used);
        }
        case UNUSED: {
            return vec4f(!used);
        }
        default: {
            return given[quad];
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    var value = params.add * weight(index / params.taps) * x[index];
    if params.keep != 0.0 {
        value += params.keep * y[index];
    }
    y[index] = value;
}
