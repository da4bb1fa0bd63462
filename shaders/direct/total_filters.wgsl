// Adds up the partial sums of `correlate_codes`. Each invocation owns one tap of a quad of filters.

#include "common.wgsl"

struct Params {
    first_quad: u32,
    filters: u32,
    partial_count: u32,
    // 1 to add to the sum of earlier examples in `filters`.
    accumulate: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> partial_sums: array<f32>;
@group(0) @binding(2) var<storage, read_write> filters: array<vec4f>;

const FLOATS = 4u * PART_TEXELS * PARTS;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let first = flat_index(id) / (CHANNELS * TAPS) * 4u;
    if first >= params.filters {
        return;
    }
    let tap = coordinates(flat_index(id) % TAPS, vec3u(FRAMES, ROWS, COLUMNS));
    let frame = flat_index(id) / TAPS % CHANNELS * FRAMES + tap.x;
    let position = ((frame * ROW_TEXELS + tap.z / 4u) * ROWS + tap.y) * 4u + tap.z % 4u;
    let index = params.first_quad * CHANNELS * TAPS + flat_index(id);
    var sum = vec4f();
    if params.accumulate == 1u {
        sum = filters[index];
    }
    for (var partial = 0u; partial < params.partial_count; partial++) {
        for (var i = 0u; i < FOUR; i++) { // unrolled
            if first + i < params.filters {
                sum[i] += partial_sums[(partial * params.filters + first + i) * FLOATS + position];
            }
        }
    }
    filters[index] = sum;
}
