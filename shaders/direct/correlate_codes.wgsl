// One partial sum of S Zᵀγ, gathered at the nonzero codes. PARTS neighbouring invocations visit the same codes of one
// filter, and each owns the sums for PART_TEXELS texels of the filter's taps.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    // The number of frames, of rows, and of strips in a row of the codes.
    codes: vec3u,
    halo: vec3u,
    strips: u32,
    filters: u32,
    // A piece is at most PIECE strips, one below another. Piece p belongs to partial sum p % partial_count.
    pieces: u32,
    partial_count: u32,
    first_quad: u32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var state: texture_storage_2d<rgba32float, read>;
@group(0) @binding(2) var nonzero_bits: texture_storage_2d<rgba32uint, read>;
// A texel starts at every sample.
@group(0) @binding(3) var gamma: texture_storage_2d<rgba32float, read>;
// Axes (partial sum, filter, texel).
@group(0) @binding(4) var<storage, read_write> partial_sums: array<vec4f>;
@group(0) @binding(5) var<storage, read> l1_weights: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let part = flat_index(id) % PARTS;
    let k = flat_index(id) / PARTS % params.filters;
    let partial = flat_index(id) / PARTS / params.filters;
    if partial >= params.partial_count {
        return;
    }
    let halo = params.halo;
    var offsets: array<u32, PART_TEXELS>;
    for (var i = 0u; i < PART_TEXELS; i++) { // unrolled
        let tap_texel = min(i * PARTS + part, FILTER_ROWS * ROW_TEXELS - 1u);
        let tap = coordinates(tap_texel, vec3u(FRAMES, ROW_TEXELS, ROWS));
        offsets[i] = ((tap_texel / (FRAMES * ROW_TEXELS * ROWS) * halo.x + tap.x) * halo.z + 4u * tap.y) * halo.y + tap.z;
    }

    let height = params.codes.y;
    let pieces_per_column = (height + PIECE - 1u) / PIECE;
    let weight = l1_weights[4u * params.first_quad + k];
    var sums: array<vec4f, PART_TEXELS>;
    for (var piece = partial; piece < params.pieces; piece += params.partial_count) {
        let column = piece / pieces_per_column;
        let top = (piece - column * pieces_per_column) * PIECE;
        let frame = column / params.codes.z;
        let example = frame / params.codes.x;
        let t = frame - example * params.codes.x;
        let corner = ((example * CHANNELS * halo.x + t) * halo.z + (column - frame * params.codes.z) * STRIP) * halo.y;
        let strip = k / 4u * params.strips + column * height;
        var y = top - 1u;
        var bits = 0u;
        // Neighbouring invocations with different filters skip their empty rows separately, and then load together.
        loop {
            while bits == 0u && y + 1u < min(top + PIECE, height) {
                y++;
                let words = textureLoad(nonzero_bits, texel(strip + y));
                let pair = select(words.xy, words.zw, k % 4u >= 2u);
                bits = select(pair.x, pair.y, k % 2u == 1u);
            }
            if bits == 0u {
                break;
            }
            let x = firstTrailingBit(bits);
            bits &= bits - 1u;
            let u = textureLoad(state, state_texel(strip + y, x));
            let value = code_of(component(u, k % 4u), params.penalty, weight);
            for (var i = 0u; i < PART_TEXELS; i++) { // unrolled
                sums[i] += value * textureLoad(gamma, texel(corner + x * halo.y + y + offsets[i]));
            }
        }
    }
    for (var i = 0u; i < PART_TEXELS; i++) { // unrolled
        partial_sums[((partial * params.filters + k) * PART_TEXELS + i) * PARTS + part] = sums[i];
    }
}
