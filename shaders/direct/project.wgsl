// Dᵀλ as a matrix product in registers, and the ∞-norm projection θ = clip(u, ±β) with u ← u + α(Dᵀλ − θ). An
// invocation owns one strip of one quad of filters, and sets a bit for each nonzero code in the strip. A workgroup
// works on one quad, and owns one partial sum of the codes' norms.

#include "code_sums.wgsl"
#include "common.wgsl"
#include "reduce.wgsl"
#include "shrinkage.wgsl"
#include "window.wgsl"

struct Params {
    // The number of frames, of rows, and of strips in a row of the codes.
    codes: vec3u,
    // The size of the halo, with the width in texels.
    halo: vec3u,
    // The number of positions in a row and in a frame. With ONE_AXIS, the last row may be shorter.
    width: u32,
    area: u32,
    // The number of strips in one quad, over all examples.
    strips: u32,
    first_quad: u32,
    quads: u32,
    // The penalties of `state` and of `next_state`.
    @align(16) earlier: Penalty,
    @align(16) penalty: Penalty,
    relaxation: f32,
    // ρ_old/ρ − 1: u is first rebuilt so that z and θ stay as they were.
    stretch: f32,
    // 1 if u = 0, whatever `state` holds.
    state_is_zero: u32,
    // 1 to compute the norms.
    measure: u32,
    // The index of this dispatch's first partial sum, and the distance between the partial sums of two quads.
    start: u32,
    quad_stride: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var lambda: texture_storage_2d<rgba32float, read>;
@group(0) @binding(2) var filters: texture_storage_2d<rgba32float, read>;
// This is not a storage texture, because a kernel may have only four of those.
@group(0) @binding(3) var state: texture_2d<f32>;
@group(0) @binding(4) var next_state: texture_storage_2d<rgba32float, write>;
// Axes (quad, example, t, strip, y), with a word for each filter and a bit for each position.
@group(0) @binding(5) var nonzero_bits: texture_storage_2d<rgba32uint, write>;
@group(0) @binding(6) var<storage, read_write> partial_sums: array<Sums>;
@group(0) @binding(7) var<storage, read> l1_weights: array<vec4f>;

const PASSES = FILTER_ROWS * CHUNKS;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let groups = (params.strips + GROUP - 1u) / GROUP;
    let quad = group_index(id) / groups;
    if quad >= params.quads {
        return;
    }
    let group = group_index(id) - quad * groups;
    let live = group * GROUP + id.local < params.strips;
    let strip = min(group * GROUP + id.local, params.strips - 1u);
    let at = coordinates(strip, params.codes.xzy).xzy;
    let example = strip / (params.codes.x * params.codes.y * params.codes.z);
    let halo = params.halo;
    let corner = ((example * CHANNELS * halo.x + at.x) * halo.z + at.z * (STRIP / 4u)) * halo.y + at.y;

    var correlations: array<vec4f, STRIP>;
    for (var step = 0u; step < PASSES; step++) {
        let row = step / CHUNKS;
        let frame = row / (FRAMES * ROWS) * halo.x + row / ROWS % FRAMES;
        let first = corner + (frame * halo.z + step % CHUNKS * (CHUNK / 4u)) * halo.y + row % ROWS;
        var samples: array<vec4f, STRIP_TEXELS>;
        for (var i = 0u; i < STRIP_TEXELS; i++) { // unrolled
            samples[i] = textureLoad(lambda, texel(first + i * halo.y));
        }
        var taps: array<vec4f, CHUNK>;
        for (var j = 0u; j < CHUNK; j++) { // unrolled
            taps[j] = textureLoad(filters, texel(((params.first_quad + quad) * PASSES + step) * CHUNK + j));
        }
        for (var i = 0u; i < STRIP; i++) { // unrolled
            var sum = correlations[i];
            for (var j = 0u; j < CHUNK; j++) { // unrolled
                sum = fma(taps[j], vec4f(samples[(i + j) / 4u][(i + j) % 4u]), sum);
            }
            correlations[i] = sum;
        }
    }

    let columns = min(params.width, params.area - at.y * params.width) * u32(live);
    let state_strip = quad * params.strips + strip;
    let weights = l1_weights[params.first_quad + quad];
    var bits = vec4u();
    var next: array<vec4f, STRIP>;
    for (var i = 0u; i < STRIP; i++) { // unrolled
        let u = select(textureLoad(state, state_texel(state_strip, i), 0), vec4f(), params.state_is_zero == 1u);
        let shrinkage = shrink(u, params.earlier, weights, 1.0);
        // Beyond the signal there are no codes, and u stays 0.
        let step = params.stretch * shrinkage.shrunk + params.relaxation * (correlations[i] - shrinkage.theta);
        next[i] = select(vec4f(), u + step, at.z * STRIP + i < columns);
        bits |= select(vec4u(), vec4u(1u << i), shrink(next[i], params.penalty, weights, 1.0).shrunk != vec4f());
    }
    if live {
        for (var i = 0u; i < STRIP; i++) { // unrolled
            textureStore(next_state, state_texel(state_strip, i), next[i]);
        }
        textureStore(nonzero_bits, texel(state_strip), bits);
    }
    if params.measure == 1u {
        var sums: Sums;
        for (var i = 0u; i < STRIP; i++) { // unrolled
            sums = merge(sums, sums_of(shrink(next[i], params.penalty, weights, 1.0), params.penalty.rho));
        }
        sums = reduce(id.local, sums);
        if id.local == 0u {
            partial_sums[params.start + quad * params.quad_stride + group] = sums;
        }
    }
}
