// The last inverse stage of Dᵀλ, the ∞-norm projection θ = clip(u, ±β) with u ← u + α(Dᵀλ − θ), and the first forward
// stage of the next iteration's 2θ − u. Each workgroup owns its lines, and each element of u belongs to one
// invocation. A joint or group penalty needs all of the new u, so `transform_codes` then repeats the forward stage.

#include "common.wgsl"
#include "fft.wgsl"
#include "lines.wgsl"
#include "shrink_maps.wgsl"

struct Params {
    lines: u32,
    stride: u32,
    relaxation: f32,
    // 1 over the grid's volume.
    scale: f32,
    // The size of the signal, and of the grid around it. Beyond the signal there are no codes, and u stays 0.
    size: vec3u,
    grid: vec3u,
    @align(16) penalty: Penalty,
    group: f32,
    volume: u32,
    quads: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> twiddles: array<vec2f>;
@group(0) @binding(2) var<storage, read_write> lines: array<Element>;
@group(0) @binding(3) var<storage, read_write> state: array<Element>;
@group(0) @binding(4) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(5) var<storage, read> groups: array<f32>;
@group(0) @binding(6) var<storage, read> joints: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    locate(group_index(id), id.local);
    load_frequencies();
    inverse();
    if live && has_samples() {
        let first = coordinates(base, params.grid);
        for (var i = 0u; i < FIRST_RADIX; i++) { // unrolled
            let along = sample_position(i) * stride;
            var u = state[base + along];
            u += params.relaxation * (params.scale * v[i] - shrink_at(base + along, u).theta);
            if PADDED && any(first + vec3u(0u, 0u, along) >= params.size) {
                u = Element();
            }
            state[base + along] = u;
            v[i] = u - 2.0 * shrink_at(base + along, u).shrunk;
        }
    }
    forward();
    store_frequencies();
}
