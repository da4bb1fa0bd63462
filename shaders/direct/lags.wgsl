// Σₘ a[m + lag]·b[m] over a quad of filters, for one channel of a and one of b. This is A Bᵀ as a convolution. Each
// invocation owns one lag of one pair of channels of one quad.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    // The filters' original size. With ONE_AXIS, a filter's rows are adjacent in the textures, so this size works too.
    size: vec3u,
    quads: u32,
    // The number of pairs of channels: all pairs by rows, or with `triangle` the lower triangle by columns.
    pairs: u32,
    triangle: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var a: texture_storage_2d<rgba32float, read>;
@group(0) @binding(2) var b: texture_storage_2d<rgba32float, read>;
// Axes (quad, pair, lag + size − 1).
@group(0) @binding(3) var<storage, read_write> lags: array<f32>;

fn start(quad: u32, channel: u32, tap: vec3u) -> u32 {
    return (((quad * CHANNELS + channel) * FRAMES + tap.x) * ROWS + tap.y) * PADDED_COLUMNS + tap.z;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let last = params.size - 1u;
    let span = 2u * last + 1u;
    let plane = flat_index(id) / (span.x * span.y * span.z);
    let quad = plane / params.pairs;
    if quad >= params.quads {
        return;
    }
    var row = plane % params.pairs / CHANNELS;
    var column = plane % params.pairs % CHANNELS;
    if params.triangle == 1u {
        row = plane % params.pairs;
        for (column = 0u; row >= CHANNELS; column++) {
            row -= CHANNELS - 1u - column;
        }
    }
    let lag = coordinates(flat_index(id), span);
    let ahead = max(lag, last) - last;
    let behind = last - min(lag, last);
    let overlap = params.size - ahead - behind;
    var sum = vec4f();
    for (var t = 0u; t < overlap.x; t++) {
        for (var y = 0u; y < overlap.y; y++) {
            let start_a = start(quad, row, ahead + vec3u(t, y, 0u));
            let start_b = start(quad, column, behind + vec3u(t, y, 0u));
            for (var x = 0u; x < overlap.z; x++) {
                sum += textureLoad(a, texel(start_a + x)) * textureLoad(b, texel(start_b + x));
            }
        }
    }
    lags[flat_index(id)] = dot(sum, vec4f(1.0));
}
