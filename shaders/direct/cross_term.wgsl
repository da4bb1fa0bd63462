// D̂_new D̂_oldᴴ λ̂, the dense part of a new dictionary's Du. One frequency of a pair of examples per
// invocation.

struct Params {
    count: u32,
    pairs: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Axes (row, column, frequency).
@group(0) @binding(1) var<storage, read> products: array<vec2f>;
@group(0) @binding(2) var<storage, read> lambda: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> work: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let pair = flat_index(id) / params.count;
    if pair >= params.pairs {
        return;
    }
    let f = flat_index(id) - pair * params.count;
    var sums: array<vec2f, CHANNELS>;
    for (var column = 0u; column < CHANNELS; column++) { // unrolled
        let value = lambda[(pair * CHANNELS + column) * params.count + f];
        for (var row = 0u; row < CHANNELS; row++) { // unrolled
            sums[row] += times(value, products[(row * CHANNELS + column) * params.count + f]);
        }
    }
    for (var row = 0u; row < CHANNELS; row++) { // unrolled
        work[(pair * CHANNELS + row) * params.count + f] = sums[row];
    }
}
