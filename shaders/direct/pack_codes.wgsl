// Writes a record for each nonzero code in a range of strips: the code's index, and the bits of its u. An invocation
// owns one strip, and claims a run of records for the strip. The runs come in any order, and no reader depends on the
// order. The count continues past the capacity, so that the host can try again with fewer strips.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    first: u32,
    end: u32,
    capacity: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var state: texture_storage_2d<rgba32float, read>;
@group(0) @binding(2) var nonzero_bits: texture_storage_2d<rgba32uint, read>;
@group(0) @binding(3) var<storage, read_write> count: atomic<u32>;
// A code's index is (strip·32 + position in the strip)·4 + filter of the quad.
@group(0) @binding(4) var<storage, read_write> records: array<vec2u>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let strip = params.first + flat_index(id);
    if strip >= params.end {
        return;
    }
    let bits = textureLoad(nonzero_bits, texel(strip));
    let nonzeros = dot(countOneBits(bits), vec4u(1u));
    if nonzeros == 0u {
        return;
    }
    var slot = atomicAdd(&count, nonzeros);
    if slot + nonzeros > params.capacity {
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
