// One share of S Zᵀγ, gathered at the nonzero codes. PARTS neighbouring invocations walk the same
// codes of one filter, and each owns the sums of OWN texels of its taps.

struct Params {
    // The codes' frames, rows, and strips in a row.
    codes: vec3u,
    halo: vec3u,
    strips: u32,
    filters: u32,
    // A piece is at most PIECE strips, one below another. The pieces are dealt out to the shares.
    pieces: u32,
    shares: u32,
    first_quad: u32,
    penalty: vec4f,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var state: texture_storage_2d<rgba32float, read>;
@group(0) @binding(2) var marks: texture_storage_2d<rgba32uint, read>;
// With a texel for every sample.
@group(0) @binding(3) var gamma: texture_storage_2d<rgba32float, read>;
// Axes (share, filter, texel).
@group(0) @binding(4) var<storage, read_write> shares: array<vec4f>;
@group(0) @binding(5) var<storage, read> l1_weights: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let part = flat_index(id) % PARTS;
    let k = flat_index(id) / PARTS % params.filters;
    let share = flat_index(id) / PARTS / params.filters;
    if share >= params.shares {
        return;
    }
    let halo = params.halo;
    var offsets: array<u32, OWN>;
    for (var i = 0u; i < OWN; i++) { // unrolled
        let own = min(i * PARTS + part, FILTER_ROWS * ROW_TEXELS - 1u);
        let tap = coordinates(own, vec3u(FRAMES, ROW_TEXELS, ROWS));
        offsets[i] = ((own / (FRAMES * ROW_TEXELS * ROWS) * halo.x + tap.x) * halo.z + 4u * tap.y) * halo.y + tap.z;
    }

    let height = params.codes.y;
    let pieces_of_a_column = (height + PIECE - 1u) / PIECE;
    let weight = l1_weights[4u * params.first_quad + k];
    var sums: array<vec4f, OWN>;
    for (var piece = share; piece < params.pieces; piece += params.shares) {
        let column = piece / pieces_of_a_column;
        let top = (piece - column * pieces_of_a_column) * PIECE;
        let frame = column / params.codes.z;
        let example = frame / params.codes.x;
        let t = frame - example * params.codes.x;
        let corner = ((example * CHANNELS * halo.x + t) * halo.z + (column - frame * params.codes.z) * STRIP) * halo.y;
        let strip = k / 4u * params.strips + column * height;
        var y = top - 1u;
        var bits = 0u;
        // Neighbours that walk different filters pass over their empty rows apart, and gather together.
        loop {
            while bits == 0u && y + 1u < min(top + PIECE, height) {
                y++;
                let words = textureLoad(marks, texel(strip + y));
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
            for (var i = 0u; i < OWN; i++) { // unrolled
                sums[i] += value * textureLoad(gamma, texel(corner + x * halo.y + y + offsets[i]));
            }
        }
    }
    for (var i = 0u; i < OWN; i++) { // unrolled
        shares[((share * params.filters + k) * OWN + i) * PARTS + part] = sums[i];
    }
}
