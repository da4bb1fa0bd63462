// λ̂ = (D̂D̂ᴴ + I/ρ)⁻¹ (the right side), one frequency of a pair of examples per invocation. It is
// scaled for the inverse transform, and a copy is kept for `cross_term`.

struct Params {
    count: u32,
    pairs: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> factors: array<vec2f>;
@group(0) @binding(2) var<storage, read_write> work: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> lambda: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let pair = flat_index(id) / params.count;
    if pair >= params.pairs {
        return;
    }
    let f = flat_index(id) - pair * params.count;
    for (var row = 0u; row < CHANNELS; row++) { // unrolled
        y[row] = work[(pair * CHANNELS + row) * params.count + f] / f32(params.count);
    }
    substitute(f);
    for (var row = 0u; row < CHANNELS; row++) { // unrolled
        work[(pair * CHANNELS + row) * params.count + f] = y[row];
        lambda[(pair * CHANNELS + row) * params.count + f] = y[row];
    }
}
