// Adds up the partial sums of `correlate_codes` into a filter vector. Each invocation owns one vector of taps.

#include "filter_parts.wgsl"

struct Params {
    filters: u32,
    partial_count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> partial_sums: array<vec4f>;
// Axes (quad, channel, t, y, x, filter of the quad).
@group(0) @binding(2) var<storage, read_write> output: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let k = flat_index(id) / TAP_VECTORS;
    let vector = flat_index(id) % TAP_VECTORS;
    if k >= 4u * QUADS {
        return;
    }
    var sums = vec4f();
    // The filters that pad the last quad stay zero.
    for (var partial = 0u; partial < select(0u, params.partial_count, k < params.filters); partial++) {
        sums += partial_sums[partial * params.filters * TAP_VECTORS + flat_index(id)];
    }
    let floats = 4u * (vector % TAP_ROW_VECTORS) + FOUR;
    let taps = floats % CHANNELS * FILTER_VOLUME + vector / TAP_ROW_VECTORS * FILTER_COLUMNS + floats / CHANNELS;
    for (var j = 0u; j < VECTOR_FLOATS; j++) { // unrolled
        if floats[j] < FILTER_COLUMNS * CHANNELS {
            output[(k / 4u * TAPS + taps[j]) * 4u + k % 4u] = sums[j];
        }
    }
}
