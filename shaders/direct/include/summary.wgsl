// What `project` records about u at one strip of one quad, so that `list_codes` reads u only at the nonzero codes.
// Summaries have axes (tile, strip, quad).

#include "strips.wgsl"

struct Summary {
    // A bit for each position that has a nonzero code.
    positions: u32,
    // The number of nonzero codes of each filter.
    counts: vec4u,
    // ‖θ‖² and max |u|.
    dual_energy: f32,
    largest: f32,
}

fn summary_index(tile: u32, strip: u32, quad: u32) -> u32 {
    return (tile * STRIPS + strip) * QUADS + quad;
}

// Each count takes one byte.
fn pack_summary(summary: Summary) -> vec4u {
    let counts = dot(summary.counts, vec4u(1u) << (8u * FOUR));
    return vec4u(summary.positions, counts, bitcast<u32>(summary.dual_energy), bitcast<u32>(summary.largest));
}

fn unpack_summary(words: vec4u) -> Summary {
    return Summary(words.x, (vec4u(words.y) >> (8u * FOUR)) & vec4u(255u), bitcast<f32>(words.z), bitcast<f32>(words.w));
}
