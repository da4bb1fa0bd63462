// λ̂ = (D̂D̂ᴴ + I/ρ)⁻¹ (D̂(2θ̂ − û) − x̂/ρ), one frequency of one example per invocation. With one
// channel that is a division by Σₖ|d̂ₖ|² + 1/ρ.

struct Params {
    chunks: u32,
    chunk_stride: u32,
    volume: u32,
    // The frequencies that `factors` covers.
    first: u32,
    count: u32,
    examples: u32,
    inverse_rho: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> partials: array<vec2f>;
@group(0) @binding(2) var<storage, read> mirror: array<u32>;
@group(0) @binding(3) var<storage, read> factors: array<vec2f>;
// Both with axes (example, channel, frequency).
@group(0) @binding(4) var<storage, read> data: array<vec2f>;
@group(0) @binding(5) var<storage, read_write> lambda: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let example = flat_index(id) / params.count;
    if example >= params.examples {
        return;
    }
    let f = flat_index(id) % params.count;
    let frequency = params.first + f;
    let mirrored = mirror[frequency];
    var y: array<vec2f, CHANNELS>;
    for (var row = 0u; row < CHANNELS; row++) {
        let plane = example * CHANNELS + row;
        var rest = real_part(plane, frequency, mirrored) - params.inverse_rho * data[plane * params.volume + frequency];
        for (var column = 0u; column < row; column++) {
            rest -= times(y[column], factors[entry(row, column, f)]);
        }
        y[row] = rest * factors[entry(row, row, f)].x;
    }
    for (var done = 0u; done < CHANNELS; done++) {
        let row = CHANNELS - 1u - done;
        var rest = y[row];
        for (var below = row + 1u; below < CHANNELS; below++) {
            rest -= times(y[below], conjugate(factors[entry(below, row, f)]));
        }
        y[row] = rest * factors[entry(row, row, f)].x;
        lambda[(example * CHANNELS + row) * params.volume + frequency] = y[row];
    }
}
