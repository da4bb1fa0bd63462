// The first stage along an axis of a filter's transform. Forward it pads (Sᵀ), and inverse it crops
// (S): `support` holds only the filter's own taps along this axis. A line belongs to one workgroup.

struct Params {
    lines: u32,
    stride: u32,
    // Where the filters start in `support`, and the elements of one block there.
    start: u32,
    extent: u32,
    // The elements before the filter's origin, which wrap round to the end of the line.
    origin: u32,
    // For the real and imaginary parts: d₀ − i·d₁ is packed and unpacked here.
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
