// D̂_new D̂_oldᴴ λ̂, the dense part of a new dictionary's Du. One place of a pair of examples per
// invocation.

struct Params {
    // As in `lambda_solve`.
    count: u32,
    length: u32,
    places: u32,
    pairs: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> places: array<Place>;
// Axes (row, column, frequency).
@group(0) @binding(2) var<storage, read> products: array<vec2f>;
@group(0) @binding(3) var<storage, read> lambda: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> work: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let pair = flat_index(id) / params.places;
    if pair >= params.pairs {
        return;
    }
    let place = place_of(flat_index(id) - pair * params.places);
    let at = pair * CHANNELS * params.length + vec2u(place.own, place.opposite);
    var sums: array<array<vec2f, 2>, CHANNELS>;
    for (var column = 0u; column < CHANNELS; column++) { // unrolled
        var both: array<vec2f, 2>;
        for (var side = 0u; side < SIDES; side++) { // unrolled
            both[side] = lambda[at[side] + column * params.length];
        }
        let spectrum = split(both[0], both[1], place.turn);
        for (var row = 0u; row < CHANNELS; row++) { // unrolled
            for (var side = 0u; side < SIDES; side++) { // unrolled
                sums[row][side] += times(spectrum[side], products[(row * CHANNELS + column) * params.count + place.frequencies[side]]);
            }
        }
    }
    for (var row = 0u; row < CHANNELS; row++) { // unrolled
        let both = join(sums[row], place.turn);
        for (var side = 0u; side < SIDES; side++) { // unrolled
            work[at[side] + row * params.length] = both[side];
        }
    }
}
