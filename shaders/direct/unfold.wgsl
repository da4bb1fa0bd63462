// Repeats signals periodically over their halo, as a texture with axes (example, channel, t, x, y).
// A texel holds four samples along x, and starts `step` samples after the one before.
// One texel per invocation.

struct Params {
    size: vec3u,
    origin: vec3u,
    // Its x counts texels.
    halo: vec3u,
    step: u32,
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
    let place = coordinates(index, params.halo.xzy).xzy * vec3u(1u, 1u, params.step);
    let plane = index / (params.halo.x * params.halo.y * params.halo.z);
    let example = plane / CHANNELS;
    let at = (select(place, vec3u(0u, 0u, place.y * COLUMNS + place.z), HELIX) + params.size - params.origin) % params.size;
    let row = (((example / 2u * CHANNELS + plane % CHANNELS) * params.size.x + at.x) * params.size.y + at.y) * params.size.z;
    var x = at.z;
    var value: vec4f;
    for (var i = 0u; i < FOUR; i++) { // unrolled
        value[i] = samples[2u * (row + x) + example % 2u];
        x = select(x + 1u, 0u, x + 1u == params.size.z);
    }
    textureStore(unfolded, texel(index), value);
}
