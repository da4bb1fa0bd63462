// λ̂ = (D̂D̂ᴴ + I/ρ)⁻¹ (the right side), one place of a pair of examples per invocation. It is scaled
// for the inverse transform.

struct Params {
    // The frequencies, the elements of a plane, and the invocations that share those.
    count: u32,
    length: u32,
    places: u32,
    pairs: u32,
    // 1 to keep a copy for `cross_term`.
    keep: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> places: array<Place>;
@group(0) @binding(2) var<storage, read> factors: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> work: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> lambda: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let pair = flat_index(id) / params.places;
    if pair >= params.pairs {
        return;
    }
    let place = place_of(flat_index(id) - pair * params.places);
    let at = pair * CHANNELS * params.length + vec2u(place.own, place.opposite);
    var spectra: array<array<vec2f, 2>, CHANNELS>;
    for (var row = 0u; row < CHANNELS; row++) { // unrolled
        var both: array<vec2f, 2>;
        for (var side = 0u; side < SIDES; side++) { // unrolled
            both[side] = work[at[side] + row * params.length] / f32(params.length);
        }
        spectra[row] = split(both[0], both[1], place.turn);
    }
    for (var side = 0u; side < SIDES; side++) { // unrolled
        for (var row = 0u; row < CHANNELS; row++) { // unrolled
            y[row] = spectra[row][side];
        }
        substitute(place.frequencies[side]);
        for (var row = 0u; row < CHANNELS; row++) { // unrolled
            spectra[row][side] = y[row];
        }
    }
    for (var row = 0u; row < CHANNELS; row++) { // unrolled
        let both = join(spectra[row], place.turn);
        for (var side = 0u; side < SIDES; side++) { // unrolled
            work[at[side] + row * params.length] = both[side];
            if params.keep == 1u {
                lambda[at[side] + row * params.length] = both[side];
            }
        }
    }
}
