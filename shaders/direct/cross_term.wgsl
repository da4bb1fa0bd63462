// D̂_new D̂_oldᴴ λ̂, the dense part of Du for a new dictionary. Each invocation owns one `MirrorPair` of one pair of
// examples.

#include "common.wgsl"
#include "halves.wgsl"

struct Params {
    // These parameters are the same as in `lambda_solve`.
    count: u32,
    length: u32,
    mirror_pairs: u32,
    pairs: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> mirror_pairs: array<MirrorPair>;
// Axes (row, column, frequency).
@group(0) @binding(2) var<storage, read> products: array<vec2f>;
@group(0) @binding(3) var<storage, read> lambda: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> work: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let pair = flat_index(id) / params.mirror_pairs;
    if pair >= params.pairs {
        return;
    }
    let mirror = mirror_pair(flat_index(id) - pair * params.mirror_pairs);
    let at = pair * CHANNELS * params.length + vec2u(mirror.index, mirror.opposite);
    var sums: array<array<vec2f, 2>, CHANNELS>;
    for (var column = 0u; column < CHANNELS; column++) { // unrolled
        var both: array<vec2f, 2>;
        for (var side = 0u; side < SIDES; side++) { // unrolled
            both[side] = lambda[at[side] + column * params.length];
        }
        let spectrum = split(both[0], both[1], mirror.twiddle);
        for (var row = 0u; row < CHANNELS; row++) { // unrolled
            for (var side = 0u; side < SIDES; side++) { // unrolled
                sums[row][side] += times(spectrum[side], products[(row * CHANNELS + column) * params.count + mirror.frequencies[side]]);
            }
        }
    }
    for (var row = 0u; row < CHANNELS; row++) { // unrolled
        let both = join(sums[row], mirror.twiddle);
        for (var side = 0u; side < SIDES; side++) { // unrolled
            work[at[side] + row * params.length] = both[side];
        }
    }
}
