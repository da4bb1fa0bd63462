// Lists the nonzero codes of each column, in order of rows. An invocation owns the list for SEGMENT rows of one
// column. The codes that reach one row of the halo are therefore the end of one list and the start of the next.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    // The number of frames, of rows, and of strips in a row of the codes.
    codes: vec3u,
    width: u32,
    // The number of lists, which have axes (example, t, segment, x).
    lists: u32,
    strips: u32,
    first_quad: u32,
    quads: u32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var state: texture_storage_2d<rgba32float, read>;
@group(0) @binding(2) var nonzero_bits: texture_storage_2d<rgba32uint, read>;
// Each entry holds a code's value, and the texel in `arrange_rows` of the filter's row that meets row 0 of the halo.
@group(0) @binding(3) var entries: texture_storage_2d<rg32uint, write>;
// The start and the end of each position's entries in the list, with axes (example, t, x, y).
@group(0) @binding(4) var ranges: texture_storage_2d<rg32uint, write>;
@group(0) @binding(5) var<storage, read> l1_weights: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = flat_index(id);
    if list >= params.lists {
        return;
    }
    let height = params.codes.y;
    let segments = (height + SEGMENT - 1u) / SEGMENT;
    let x = list % params.width;
    let top = list / params.width % segments * SEGMENT;
    let frame = list / params.width / segments;
    let strip = (frame * params.codes.z + x / STRIP) * height;

    var slot = 0u;
    for (var y = top; y < min(top + SEGMENT, height); y++) {
        // A bit for each of at most 64 filters.
        var used = vec2u();
        for (var quad = 0u; quad < params.quads; quad++) {
            let bits = (textureLoad(nonzero_bits, texel(quad * params.strips + strip + y)) >> vec4u(x % STRIP)) & vec4u(1u);
            let shifted = dot(bits, vec4u(1u, 2u, 4u, 8u)) << (quad % 8u * 4u);
            used |= select(vec2u(shifted, 0u), vec2u(0u, shifted), quad >= 8u);
        }
        let end = slot + countOneBits(used.x) + countOneBits(used.y);
        textureStore(ranges, texel((frame * params.width + x) * height + y), vec4u(slot, end, 0u, 0u));
        for (; slot < end; slot++) {
            let k = select(firstTrailingBit(used.x), 32u + firstTrailingBit(used.y), used.x == 0u);
            used &= used - select(vec2u(1u, 0u), vec2u(0u, 1u), used.x == 0u);
            let u = textureLoad(state, state_texel(k / 4u * params.strips + strip + y, x % STRIP));
            let value = code_of(component(u, k % 4u), params.penalty, l1_weights[4u * params.first_quad + k]);
            let taps = ((4u * params.first_quad + k) * FILTER_ROWS - y) * CHUNKS * CHUNK_TEXELS;
            textureStore(entries, entry_texel(list, params.lists, slot), vec4u(bitcast<u32>(value), taps, 0u, 0u));
        }
    }
}
