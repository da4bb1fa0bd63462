// The first forward stage of a·u + b·S(u): of z for the dictionary step, or of 2θ − u after ρ has
// changed. A line belongs to one workgroup, and each of its elements of u to one invocation.

struct Params {
    lines: u32,
    stride: u32,
    // ρ_old/ρ_new − 1: u is first rebuilt so that z and θ stay as they were.
    stretch: f32,
    of_state: f32,
    of_shrunk: f32,
    penalty: vec4f,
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
            v[i] = params.of_state * u + params.of_shrunk * shrunk;
        }
    }
    forward();
    store_frequencies();
}
