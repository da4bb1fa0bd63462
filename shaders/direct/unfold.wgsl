// Repeats signals periodically over their halo, in a texture with axes (example, channel, t, x, y). A texel holds four
// samples along x. An invocation owns four samples of the halo: one texel, or with `every` the four texels that start
// at those samples.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    size: vec3u,
    origin: vec3u,
    // The size of the halo, with the width in units of four samples.
    halo: vec3u,
    every: u32,
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> samples: array<f32>;
@group(0) @binding(2) var unfolded: texture_storage_2d<rgba32float, write>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    let position = coordinates(index, params.halo.xzy).xzy * vec3u(1u, 1u, 4u);
    let plane = index / (params.halo.x * params.halo.y * params.halo.z);
    let example = plane / CHANNELS;
    let at = (select(position, vec3u(0u, 0u, position.y * COLUMNS + position.z), ONE_AXIS) + params.size - params.origin) % params.size;
    let row = (((example / 2u * CHANNELS + plane % CHANNELS) * params.size.x + at.x) * params.size.y + at.y) * params.size.z;
    var x = at.z;
    var values: array<f32, SEVEN>;
    for (var i = 0u; i < SEVEN; i++) { // unrolled
        if i < 4u || params.every == 1u {
            values[i] = samples[select(2u, 1u, HALVED) * (row + x) + example % 2u];
        }
        x = select(x + 1u, 0u, x + 1u == params.size.z);
    }
    let first = index + params.every * 3u * (index - position.y);
    for (var i = 0u; i < FOUR; i++) { // unrolled
        if i == 0u || params.every == 1u {
            textureStore(unfolded, texel(first + i * params.halo.y), vec4f(values[i], values[i + 1u], values[i + 2u], values[i + 3u]));
        }
    }
}
