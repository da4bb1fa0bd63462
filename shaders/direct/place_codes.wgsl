// The inverse of `pack_codes`, into marks that were cleared. An invocation owns the marks of the strip
// whose run starts at its record, if one does, and the texel of u whose codes do.

struct Params {
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> records: array<vec2u>;
@group(0) @binding(2) var state: texture_storage_2d<rgba32float, write>;
@group(0) @binding(3) var marks: texture_storage_2d<rgba32uint, write>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    let place = records[index].x;
    let before = select(records[max(index, 1u) - 1u].x, ~place, index == 0u);
    // Only the first of a strip needs more than the records of its own texel.
    let starts_strip = before / 128u != place / 128u;
    let reach = select(4u, 128u, starts_strip);
    if before / 4u == place / 4u {
        return;
    }
    var bits = vec4u();
    var u = vec4f();
    for (var slot = index; slot < params.count; slot++) {
        let record = records[slot];
        if (record.x ^ place) >= reach {
            break;
        }
        let lane = vec4u(record.x % 4u) == vec4u(0u, 1u, 2u, 3u);
        bits |= select(vec4u(), vec4u(1u << (record.x / 4u % 32u)), lane);
        u = select(u, select(u, vec4f(bitcast<f32>(record.y)), lane), record.x / 4u == place / 4u);
    }
    textureStore(state, state_texel(place / 128u, place / 4u % 32u), u);
    if starts_strip {
        textureStore(marks, texel(place / 128u), bits);
    }
}
