// Adds up the chunks of a sum over packed filters, and keeps the real part. Each invocation owns one output.

#include "common.wgsl"
#include "partials.wgsl"

struct Params {
    chunks: u32,
    chunk_stride: u32,
    volume: u32,
    // The frequencies and planes to read, and the index in `spectra` of the first output.
    first: u32,
    count: u32,
    first_plane: u32,
    planes: u32,
    start: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> partials: array<vec2f>;
@group(0) @binding(2) var<storage, read> mirror: array<u32>;
@group(0) @binding(3) var<storage, read_write> spectra: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index < params.planes * params.count {
        let frequency = params.first + index % params.count;
        spectra[params.start + index] = real_part(params.first_plane + index / params.count, frequency, mirror[frequency]);
    }
}
