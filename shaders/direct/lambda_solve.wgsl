// λ̂ = (D̂D̂ᴴ + I/ρ)⁻¹ (the output of `right_side`), scaled for the inverse transform. Each invocation owns one
// `MirrorPair` of one pair of examples.

#include "common.wgsl"
#include "halves.wgsl"
#include "substitute.wgsl"

struct Params {
    // The number of frequencies, of elements in a plane, and of invocations for a plane.
    count: u32,
    length: u32,
    mirror_pairs: u32,
    pairs: u32,
    // 1 to keep a copy for `cross_term`.
    keep: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> mirror_pairs: array<MirrorPair>;
@group(0) @binding(2) var<storage, read> factors: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> work: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> lambda: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let pair = flat_index(id) / params.mirror_pairs;
    if pair >= params.pairs {
        return;
    }
    let mirror = mirror_pair(flat_index(id) - pair * params.mirror_pairs);
    let at = pair * CHANNELS * params.length + vec2u(mirror.index, mirror.opposite);
    var spectra: array<array<vec2f, 2>, CHANNELS>;
    for (var row = 0u; row < CHANNELS; row++) { // unrolled
        var both: array<vec2f, 2>;
        for (var side = 0u; side < SIDES; side++) { // unrolled
            both[side] = work[at[side] + row * params.length] / f32(params.length);
        }
        spectra[row] = split(both[0], both[1], mirror.twiddle);
    }
    for (var side = 0u; side < SIDES; side++) { // unrolled
        for (var row = 0u; row < CHANNELS; row++) { // unrolled
            y[row] = spectra[row][side];
        }
        substitute(mirror.frequencies[side]);
        for (var row = 0u; row < CHANNELS; row++) { // unrolled
            spectra[row][side] = y[row];
        }
    }
    for (var row = 0u; row < CHANNELS; row++) { // unrolled
        let both = join(spectra[row], mirror.twiddle);
        for (var side = 0u; side < SIDES; side++) { // unrolled
            work[at[side] + row * params.length] = both[side];
            if params.keep == 1u {
                lambda[at[side] + row * params.length] = both[side];
            }
        }
    }
}
