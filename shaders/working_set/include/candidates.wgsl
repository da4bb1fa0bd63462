// The candidates that `scan` passes to `admit`. The filters are divided into SLICES, and each position has one
// candidate from each slice. A candidate is one word: the size of its violation, with its filter in the lowest bits.
// So the strongest candidate has the largest word, and 0 means that there is none.

#include "lists.wgsl"

const TILE_CANDIDATES = POSITIONS * SLICES;
const FILTER_MASK = (1u << FILTER_BITS) - 1u;

// Word 0 holds the bits of the largest correlation.
fn first_candidate(list: u32) -> u32 {
    return 1u + list * TILE_CANDIDATES;
}

// The candidates of one quad. Only positive violations count, so their sign bits are dropped.
fn candidates_of(violations: vec4f, quad: u32) -> vec4u {
    let words = ((bitcast<vec4u>(violations) << vec4u(1u)) & vec4u(~FILTER_MASK)) | (4u * quad + FOUR);
    return select(vec4u(), words, violations > vec4f());
}

// An entry leaves the working set when it has been zero both before and after an extrapolation.
fn stays(entry: Entry) -> bool {
    return entry.value != 0.0 || entry.previous != 0.0;
}
