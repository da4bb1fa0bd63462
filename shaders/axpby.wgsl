// y ← keep·y + add·x, where each factor may hold a ratio of two of CG's scalars.
// One element per invocation.

struct Params {
    count: u32,
    keep: f32,
    keep_above: u32,
    keep_below: u32,
    add: f32,
    add_above: u32,
    add_below: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> scalars: array<f32>;
@group(0) @binding(2) var<storage, read> x: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> y: array<vec2f>;

// The same scalar above and below means no ratio.
fn factor(constant: f32, above: u32, below: u32) -> f32 {
    if above == below {
        return constant;
    }
    let denominator = scalars[below];
    return select(0.0, constant * scalars[above] / max(denominator, 1e-30), denominator > 1e-30);
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    var value = factor(params.add, params.add_above, params.add_below) * x[index];
    if params.keep != 0.0 {
        value += factor(params.keep, params.keep_above, params.keep_below) * y[index];
    }
    y[index] = value;
}
