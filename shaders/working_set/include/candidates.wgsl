// The candidates that `scan` passes to `admit`. The filters are divided into SLICES, and each position has one
// candidate from each slice. A candidate is one word: the size of its violation, with its filter in the lowest bits.
// So the strongest candidate has the largest word, and 0 means that there is none.

#include "lists.wgsl"

const TILE_CANDIDATES = POSITIONS * SLICES;
const FILTER_MASK = (1u << FILTER_BITS) - 1u;

// Before the candidates, their buffer has one word for each tile.
fn first_candidate(list: u32) -> u32 {
    return params.tiles + list * TILE_CANDIDATES;
}

// The strongest candidate of one quad, among the filters for which `excluded` does not have its highest bit.
fn strongest_candidate(violations: vec4f, excluded: vec4u, quad: u32) -> u32 {
    // As signed integers, positive floats keep their order and all others are below them.
    let words = bitcast<vec4i>((bitcast<vec4u>(violations) & vec4u(~FILTER_MASK)) | (4u * quad + FOUR) | (excluded & vec4u(1u << 31u)));
    let strongest = max(max(words.x, words.y), max(words.z, words.w));
    return select(0u, u32(strongest), strongest > i32(FILTER_MASK));
}
