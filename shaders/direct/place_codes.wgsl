// The inverse of `pack_codes`. `nonzero_bits` must be cleared first. Each invocation takes one record. The first
// record of a strip owns the strip's texel of `nonzero_bits`, and the first record of a texel of u owns that texel.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> records: array<vec2u>;
@group(0) @binding(2) var state: texture_storage_2d<rgba32float, write>;
@group(0) @binding(3) var nonzero_bits: texture_storage_2d<rgba32uint, write>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    let code_index = records[index].x;
    let before = select(records[max(index, 1u) - 1u].x, ~code_index, index == 0u);
    // Only the first record of a strip needs records beyond those of its own texel.
    let starts_strip = before / 128u != code_index / 128u;
    let reach = select(4u, 128u, starts_strip);
    if before / 4u == code_index / 4u {
        return;
    }
    var bits = vec4u();
    var u = vec4f();
    for (var slot = index; slot < params.count; slot++) {
        let record = records[slot];
        if (record.x ^ code_index) >= reach {
            break;
        }
        let lane = vec4u(record.x % 4u) == vec4u(0u, 1u, 2u, 3u);
        bits |= select(vec4u(), vec4u(1u << (record.x / 4u % 32u)), lane);
        u = select(u, select(u, vec4f(bitcast<f32>(record.y)), lane), record.x / 4u == code_index / 4u);
    }
    textureStore(state, state_texel(code_index / 128u, code_index / 4u % 32u), u);
    if starts_strip {
        textureStore(nonzero_bits, texel(code_index / 128u), bits);
    }
}
