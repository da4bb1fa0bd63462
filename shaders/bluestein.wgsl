// A DFT of any length, as a convolution with a chirp at a greater length. The steps are: multiply by the chirp, pad,
// transform, multiply by the response, transform back, crop, and multiply by the chirp.
//
// An axis of one stage takes all steps in registers. With several stages, the first stage runs with ENTERS, the last
// with CONVOLVES, and the first again with LEAVES; `lines` holds the values in between. Each workgroup owns its lines.

#include "common.wgsl"
#include "fft.wgsl"
#include "lines.wgsl"

struct Params {
    lines: u32,
    stride: u32,
    // The number of elements in one block of `signal`, and from one position of the axis to the next.
    extent: u32,
    inner: u32,
    // The number of lines of the last stage in one line of the axis.
    parts: u32,
    // −1 to conjugate both tables, for the inverse.
    sign: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> twiddles: array<vec2f>;
@group(0) @binding(2) var<storage, read> chirp: array<vec2f>;
@group(0) @binding(3) var<storage, read> response: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> signal: array<Element>;
@group(0) @binding(5) var<storage, read_write> lines: array<Element>;

fn offset(i: u32) -> u32 {
    return sample_position(i) * stride + column;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    locate(group_index(id), id.local);
    let sign = vec2f(1.0, params.sign);
    let start = block * params.extent;
    // Along the axis, the distance between two of the line's samples, and the position of the first sample.
    let span = stride / params.inner;
    let first = column / params.inner;
    var chirps: array<vec2f, FIRST_RADIX>;
    for (var i = 0u; i < FIRST_RADIX; i++) { // unrolled
        if (ENTERS || LEAVES) && has_samples() && offset(i) < params.extent {
            chirps[i] = sign * chirp[first + sample_position(i) * span];
            if ENTERS {
                v[i] = times(signal[start + offset(i)], chirps[i]);
            }
        }
    }
    if CONVOLVES {
        if !ENTERS {
            load_samples();
        }
        forward();
        for (var i = 0u; i < LAST_RADIX; i++) { // unrolled
            v[i] = times(v[i], sign * response[block % params.parts * LENGTH + frequency_position(i)]);
        }
        inverse();
        if !LEAVES {
            store_samples();
        }
    } else if ENTERS {
        forward();
        store_frequencies();
    } else {
        load_frequencies();
        inverse();
    }
    for (var i = 0u; i < FIRST_RADIX; i++) { // unrolled
        if LEAVES && live && has_samples() && offset(i) < params.extent {
            signal[start + offset(i)] = times(v[i], chirps[i]);
        }
    }
}
