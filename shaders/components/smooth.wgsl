// Divides spectra by 1 + W·Σ(2 − 2cos ω), and by the volume for the inverse transform. Each invocation owns one element.

#include "common.wgsl"

struct Params {
    count: u32,
    weight: f32,
    size: vec3u,
}

@group(0) @binding(0) var<uniform> params: Params;
// 2 − 2cos ω at each place of a spectrum along t, then along y, and then along x.
@group(0) @binding(1) var<storage, read> eigenvalues: array<f32>;
@group(0) @binding(2) var<storage, read_write> spectra: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index < params.count {
        let size = params.size;
        let at = coordinates(index, size) + vec3u(0u, size.x, size.x + size.y);
        let eigenvalue = eigenvalues[at.x] + eigenvalues[at.y] + eigenvalues[at.z];
        spectra[index] /= (1.0 + params.weight * eigenvalue) * f32(size.x * size.y * size.z);
    }
}
