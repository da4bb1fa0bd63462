// One step of the Cholesky factorisation L Lᴴ = D̂D̂ᴴ + I/ρ, in place. The diagonal of L is stored inverted. Step c
// finishes column c − 1 and pivot c. An invocation writes only its own row at its own frequency. The only other row
// that the invocation reads is row c − 1, which is complete.

#include "common.wgsl"
#include "triangle.wgsl"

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
            let row_entry = factors[entry(row, earlier, f)];
            rest -= times(row_entry, conjugate(factors[entry(column, earlier, f)]));
            squares += dot(row_entry, row_entry);
        }
        rest *= factors[entry(column, column, f)].x;
        factors[entry(row, column, f)] = rest;
        squares += dot(rest, rest);
    }
    if row == params.step {
        // Only rounding could make a pivot smaller than 1/ρ.
        let pivot = max(factors[entry(row, row, f)].x - squares, 0.0) + params.inverse_rho;
        factors[entry(row, row, f)] = vec2f(inverseSqrt(pivot), 0.0);
    }
}
