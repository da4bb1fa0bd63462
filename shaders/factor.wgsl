// One step of the Cholesky factor L of D̂D̂ᴴ + I/ρ, in place, with the diagonal inverted. Step c
// finishes column c − 1 and pivot c. An invocation writes only its own row of its own frequency,
// and reads besides only row c − 1, which is complete.

struct Params {
    count: u32,
    step: u32,
    inverse_rho: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read_write> factors: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let row = params.step + flat_index(id) / params.count;
    if row >= CHANNELS {
        return;
    }
    let f = flat_index(id) % params.count;
    var squares = 0.0;
    if params.step > 0u {
        let column = params.step - 1u;
        var rest = factors[entry(row, column, f)];
        for (var earlier = 0u; earlier < column; earlier++) {
            let own = factors[entry(row, earlier, f)];
            rest -= times(own, conjugate(factors[entry(column, earlier, f)]));
            squares += dot(own, own);
        }
        rest *= factors[entry(column, column, f)].x;
        factors[entry(row, column, f)] = rest;
        squares += dot(rest, rest);
    }
    if row == params.step {
        // No pivot is below 1/ρ but by rounding.
        let pivot = max(factors[entry(row, row, f)].x - squares, 0.0) + params.inverse_rho;
        factors[entry(row, row, f)] = vec2f(inverseSqrt(pivot), 0.0);
    }
}
