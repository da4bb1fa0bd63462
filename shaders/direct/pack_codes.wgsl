// Writes a record for each nonzero code of some strips: its place, and the bits of its u. An invocation
// owns one strip, and claims a run of records for it. The runs come in any order, on which nothing that
// reads them depends. The count goes on past the room, so that the host can try again with fewer strips.

struct Params {
    first: u32,
    end: u32,
    room: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var state: texture_storage_2d<rgba32float, read>;
@group(0) @binding(2) var marks: texture_storage_2d<rgba32uint, read>;
@group(0) @binding(3) var<storage, read_write> count: atomic<u32>;
// A place is (strip·32 + position in the strip)·4 + filter of the quad.
@group(0) @binding(4) var<storage, read_write> records: array<vec2u>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let strip = params.first + flat_index(id);
    if strip >= params.end {
        return;
    }
    let bits = textureLoad(marks, texel(strip));
    let own = dot(countOneBits(bits), vec4u(1u));
    if own == 0u {
        return;
    }
    var slot = atomicAdd(&count, own);
    if slot + own > params.room {
        return;
    }
    for (var left = bits.x | bits.y | bits.z | bits.w; left != 0u; left &= left - 1u) {
        let i = firstTrailingBit(left);
        let u = textureLoad(state, state_texel(strip, i));
        for (var lanes = dot((bits >> vec4u(i)) & vec4u(1u), vec4u(1u, 2u, 4u, 8u)); lanes != 0u; lanes &= lanes - 1u) {
            let lane = firstTrailingBit(lanes);
            records[slot] = vec2u((strip * 32u + i) * 4u + lane, bitcast<u32>(component(u, lane)));
            slot++;
        }
    }
}
