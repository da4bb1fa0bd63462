// The first stage of a filter's transform along an axis. The forward transform pads (Sᵀ) and the inverse crops (S), so
// `support` holds only the filter's taps along this axis. Each workgroup owns its lines.

#include "common.wgsl"
#include "fft.wgsl"
#include "lines.wgsl"

struct Params {
    lines: u32,
    stride: u32,
    // The index at which the filters start in `support`, and the number of elements in one block of `support`.
    start: u32,
    extent: u32,
    // The number of elements before the filter's origin. These elements wrap round to the end of the line.
    origin: u32,
    // The factors for the real and imaginary parts, which also pack and unpack d₀ − i·d₁.
    real_scale: f32,
    imaginary_scale: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> twiddles: array<vec2f>;
@group(0) @binding(2) var<storage, read_write> lines: array<Element>;
@group(0) @binding(3) var<storage, read_write> support: array<Element>;

fn tap(i: u32) -> u32 {
    let shifted = sample_position(i) * stride + column + params.origin;
    return select(shifted, shifted - LENGTH * stride, shifted >= LENGTH * stride);
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    locate(group_index(id), id.local);
    let scale = vec2f(params.real_scale, params.imaginary_scale).xyxy;
    let start = params.start + block * params.extent;
    if INVERSE {
        load_frequencies();
        inverse();
        for (var i = 0u; i < FIRST_RADIX; i++) { // unrolled
            if live && has_samples() && tap(i) < params.extent {
                support[start + tap(i)] = scale * v[i];
            }
        }
    } else {
        for (var i = 0u; i < FIRST_RADIX; i++) { // unrolled
            if has_samples() && tap(i) < params.extent {
                v[i] = scale * support[start + tap(i)];
            }
        }
        forward();
        store_frequencies();
    }
}
