// The right side of the λ-solve: D(2θ − u) − x/ρ = Du + (x − 2r)/ρ, with r = x − Dz. Du is not computed from u, but
// updated by Du ← Du − (α/ρ)(r + λ). The term in λ is added by the next run of this kernel. With a mask, the output of
// `split_mask` replaces the x in x/ρ. Each invocation owns one element.

#include "common.wgsl"

struct Params {
    count: u32,
    // Du = running_du + work_scale·work + codes_scale·Dz. The last term is for a change of ρ.
    work_scale: f32,
    codes_scale: f32,
    inverse_rho: f32,
    relaxation: f32,
    masked: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> data: array<vec2f>;
@group(0) @binding(2) var<storage, read> residual: array<vec2f>;
@group(0) @binding(3) var<storage, read> split: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> running_du: array<vec2f>;
@group(0) @binding(5) var<storage, read_write> work: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    let x = data[index];
    let r = residual[index];
    let du = running_du[index] + params.work_scale * work[index] + params.codes_scale * (x - r);
    var excess = vec2f();
    if params.masked == 1u {
        excess = x - split[index];
    }
    work[index] = du + params.inverse_rho * (x - 2.0 * r + excess);
    running_du[index] = du - params.relaxation * params.inverse_rho * (r - excess);
}
