// Copies the filters to a texture with axes (filter, channel, t, y, x). A texel holds four taps along x, and each row
// is padded with zeros. Each invocation owns one texel.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> filters: array<f32>;
@group(0) @binding(2) var rows: texture_storage_2d<rgba32float, write>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    let row = index / (CHUNKS * CHUNK_TEXELS);
    let k = row / FILTER_ROWS;
    let plane = k / 4u * CHANNELS + row / (FRAMES * ROWS) % CHANNELS;
    var value = vec4f();
    for (var i = 0u; i < FOUR; i++) { // unrolled
        let column = index % (CHUNKS * CHUNK_TEXELS) * 4u + i;
        let tap = row % (FRAMES * ROWS) * COLUMNS + column;
        if column < COLUMNS && tap < TAPS {
            value[i] = filters[(plane * TAPS + tap) * 4u + k % 4u];
        }
    }
    textureStore(rows, texel(index), value);
}
