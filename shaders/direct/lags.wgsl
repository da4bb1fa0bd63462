// Σₘ a[m + lag]·b[m] over a quad of filters, for one channel of a and one of b. This is A Bᵀ as a convolution. Each
// invocation owns one lag of one pair of channels of one quad.

#include "common.wgsl"

struct Params {
    // The size of a filter.
    size: vec3u,
    quads: u32,
    // The number of pairs of channels: all pairs by rows, or with `triangle` the lower triangle by columns.
    pairs: u32,
    triangle: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Both dictionaries have axes (channel, t, y, x, quad).
@group(0) @binding(1) var<storage, read> a: array<vec4f>;
@group(0) @binding(2) var<storage, read> b: array<vec4f>;
// Axes (pair, lag + size − 1, quad).
@group(0) @binding(3) var<storage, read_write> lags: array<f32>;

fn start(quad: u32, channel: u32, tap: vec3u) -> u32 {
    return (((channel * params.size.x + tap.x) * params.size.y + tap.y) * params.size.z + tap.z) * params.quads + quad;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let last = params.size - 1u;
    let span = 2u * last + 1u;
    let quad = flat_index(id) % params.quads;
    let pair = flat_index(id) / params.quads / (span.x * span.y * span.z);
    if pair >= params.pairs {
        return;
    }
    var row = pair / CHANNELS;
    var column = pair % CHANNELS;
    if params.triangle == 1u {
        row = pair;
        for (column = 0u; row >= CHANNELS; column++) {
            row -= CHANNELS - 1u - column;
        }
    }
    let lag = coordinates(flat_index(id) / params.quads, span);
    let ahead = max(lag, last) - last;
    let behind = last - min(lag, last);
    let overlap = params.size - ahead - behind;
    var sum = vec4f();
    for (var t = 0u; t < overlap.x; t++) {
        for (var y = 0u; y < overlap.y; y++) {
            let start_a = start(quad, row, ahead + vec3u(t, y, 0u));
            let start_b = start(quad, column, behind + vec3u(t, y, 0u));
            for (var x = 0u; x < overlap.z; x++) {
                sum += a[start_a + x * params.quads] * b[start_b + x * params.quads];
            }
        }
    }
    lags[flat_index(id)] = dot(sum, vec4f(1.0));
}
