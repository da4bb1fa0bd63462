// D(2θ − u) − x/ρ = Du + (x − 2r)/ρ, with r = x − Dz. Du is carried along, not computed: the
// iteration makes Du ← Du − (α/ρ)(r + λ), and the part in λ is added here next time.
// Under a mask, what `split_mask` has written takes the place of the x in x/ρ.
// One sample per invocation.

struct Params {
    count: u32,
    // Du = carried + of_work·work + of_codes·Dz. The last is for a change of ρ.
    of_work: f32,
    of_codes: f32,
    inverse_rho: f32,
    relaxation: f32,
    masked: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> data: array<vec2f>;
@group(0) @binding(2) var<storage, read> residual: array<vec2f>;
@group(0) @binding(3) var<storage, read> split: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> carried: array<vec2f>;
@group(0) @binding(5) var<storage, read_write> work: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    let x = data[index];
    let r = residual[index];
    let image = carried[index] + params.of_work * work[index] + params.of_codes * (x - r);
    var excess = vec2f();
    if params.masked == 1u {
        excess = x - split[index];
    }
    work[index] = image + params.inverse_rho * (x - 2.0 * r + excess);
    carried[index] = image - params.relaxation * params.inverse_rho * (r - excess);
}
