// Copies a filter vector into the layouts of `region.wgsl` and `correlation.wgsl`. Each invocation owns one element of
// each copy.

#include "shifts.wgsl"

struct Params {
    filters: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Axes (quad, channel, t, y, x, filter of the quad).
@group(0) @binding(1) var<storage, read> source: array<f32>;
@group(0) @binding(2) var<storage, read_write> shifted: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> for_correlation: array<vec4f>;

fn gather(at: vec4u) -> vec4f {
    return vec4f(source[at.x], source[at.y], source[at.z], source[at.w]);
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    let k = index / (SHIFTS * SHIFTED_VECTORS);
    if k < params.filters {
        let row = index % SHIFTED_VECTORS / FILTER_ROW_VECTORS;
        // Before the row's first tap, the difference wraps round to a large number.
        let floats = 4u * (index % FILTER_ROW_VECTORS) + FOUR - index / SHIFTED_VECTORS % SHIFTS * SHIFT_STEP;
        let in_row = min(floats, vec4u(FILTER_COLUMNS * CHANNELS - 1u));
        let taps = in_row % CHANNELS * FILTER_VOLUME + row * FILTER_COLUMNS + in_row / CHANNELS;
        shifted[1u + index] = select(vec4f(), gather((k / 4u * TAPS + taps) * 4u + k % 4u), floats == in_row);
    }
    if index < TAPS * QUADS {
        for_correlation[index] = gather((index % QUADS * TAPS + index / QUADS) * 4u + FOUR);
    }
    if index == 0u {
        shifted[0u] = vec4f();
    }
}
