// The first forward stage of state_scale·u + shrunk_scale·S(u). That sum is z for the dictionary step, or 2θ − u after
// ρ has changed. Each workgroup owns its lines, and each element of u belongs to one invocation.

#include "common.wgsl"
#include "fft.wgsl"
#include "lines.wgsl"
#include "shrink_maps.wgsl"

struct Params {
    lines: u32,
    stride: u32,
    // ρ_old/ρ_new − 1: u is first rebuilt so that z and θ stay as they were.
    stretch: f32,
    state_scale: f32,
    shrunk_scale: f32,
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
    if live && has_samples() {
        for (var i = 0u; i < FIRST_RADIX; i++) { // unrolled
            let at = base + sample_position(i) * stride;
            var u = state[at];
            var shrunk = shrink_at(at, u).shrunk;
            if STRETCH {
                u += params.stretch * shrunk;
                shrunk += params.stretch * shrunk;
                state[at] = u;
            }
            v[i] = params.state_scale * u + params.shrunk_scale * shrunk;
        }
    }
    forward();
    store_frequencies();
}
