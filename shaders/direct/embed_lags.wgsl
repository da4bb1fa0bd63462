// Sums `lags` over the quads, and wraps the lags onto planes of the signal's size. Each invocation owns one sample.

#include "common.wgsl"

struct Params {
    size: vec3u,
    filter_size: vec3u,
    quads: u32,
    pairs: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> lags: array<f32>;
@group(0) @binding(2) var<storage, read_write> planes: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let pair = flat_index(id) / (params.size.x * params.size.y * params.size.z);
    if pair >= params.pairs {
        return;
    }
    let span = 2u * params.filter_size - 1u;
    let shifted = coordinates(flat_index(id), params.size) + params.filter_size - 1u;
    let first = select(shifted, shifted - params.size, shifted >= params.size);
    var sum = 0.0;
    for (var t = first.x; t < span.x; t += params.size.x) {
        for (var y = first.y; y < span.y; y += params.size.y) {
            for (var x = first.z; x < span.z; x += params.size.z) {
                for (var quad = 0u; quad < params.quads; quad++) {
                    sum += lags[(((pair * span.x + t) * span.y + y) * span.z + x) * params.quads + quad];
                }
            }
        }
    }
    planes[flat_index(id)] = vec2f(sum, 0.0);
}
