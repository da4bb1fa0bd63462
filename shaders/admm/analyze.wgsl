// The start of Dᵀλ: Σⱼ conj(d̂ₖⱼ)·λ̂ⱼ, and the first stage of the inverse transform of that sum. Each workgroup owns
// its lines.

#include "common.wgsl"
#include "fft.wgsl"
#include "lines.wgsl"

struct Params {
    lines: u32,
    stride: u32,
    volume: u32,
    quads: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> twiddles: array<vec2f>;
// Axes (example, quad, frequency).
@group(0) @binding(2) var<storage, read_write> lines: array<Element>;
// Axes (quad, channel, frequency).
@group(0) @binding(3) var<storage, read> dictionary: array<Element>;
// Axes (example, channel, frequency).
@group(0) @binding(4) var<storage, read> lambda: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    locate(group_index(id), id.local);
    let plane = base / params.volume;
    let example = plane / params.quads;
    let frequency = base - plane * params.volume;
    var d = (plane - example * params.quads) * CHANNELS * params.volume + frequency;
    var l = example * CHANNELS * params.volume + frequency;
    if has_frequencies() {
        for (var channel = 0u; channel < CHANNELS; channel++) {
            for (var i = 0u; i < LAST_RADIX; i++) { // unrolled
                let at = frequency_position(i) * stride;
                v[i] += times(conjugate_both(dictionary[d + at]), lambda[l + at]);
            }
            d += params.volume;
            l += params.volume;
        }
    }
    inverse();
    store_samples();
}
