// Copies the filters to a texture with axes (quad, channel, t, y, x). Each row is padded with zeros to PADDED_COLUMNS.
// Each invocation owns one texel.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> filters: array<vec4f>;
@group(0) @binding(2) var quads: texture_storage_2d<rgba32float, write>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    let row = index / PADDED_COLUMNS;
    let column = index % PADDED_COLUMNS;
    let tap = row % (FRAMES * ROWS) * COLUMNS + column;
    var value = vec4f();
    if column < COLUMNS && tap < TAPS {
        value = filters[row / (FRAMES * ROWS) * TAPS + tap];
    }
    textureStore(quads, texel(index), value);
}
