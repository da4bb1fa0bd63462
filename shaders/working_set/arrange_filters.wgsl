// Copies a filter vector into the layouts that the other kernels read. A workgroup owns one quad in each layout.

#include "reduce.wgsl"
#include "tile.wgsl"
#include "vector_sums.wgsl"

struct Params {
    // 0 to fill only `for_walks`.
    is_dictionary: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Axes (quad, channel, t, y, x).
@group(0) @binding(1) var<storage, read> source: array<vec4f>;
// Axes (filter, vector, lane). Component j of a vector v has the tap (4v + j)·LANES + lane, with axes (t, y, x, channel).
// A filter of zeros follows the last quad.
@group(0) @binding(2) var<storage, read_write> for_walks: array<vec4f>;
// Axes (channel, t, y, x, quad).
@group(0) @binding(3) var<storage, read_write> for_scans: array<vec4f>;
// As `rough.wgsl` reads them.
@group(0) @binding(4) var<storage, read_write> for_rough_scans: array<vec4u>;
// ‖dₖ‖².
@group(0) @binding(5) var<storage, read_write> energies: array<vec4f>;

const FILTER_VECTORS = LANE_VECTORS * LANES;
const ROW_WORDS = (FILTER_COLUMNS + 3u) / 4u;
const WORDS = TAPS / FILTER_COLUMNS * ROW_WORDS;

// The bits of each filter's largest tap.
var<workgroup> peak_bits: array<atomic<u32>, 4>;

fn interleaved_tap(quad: u32, tap: u32) -> vec4f {
    return select(vec4f(), source[quad * TAPS + planar_tap(min(tap, TAPS - 1u))], tap < TAPS);
}

// `sizes` are the largest taps that this invocation has seen.
fn round_to_bytes(quad: u32, lane: u32, sizes: vec4f) {
    if lane < 4u {
        atomicStore(&peak_bits[lane], 0u);
    }
    workgroupBarrier();
    for (var j = 0u; j < QUAD; j++) { // unrolled
        atomicMax(&peak_bits[j], bitcast<u32>(sizes[j]));
    }
    workgroupBarrier();
    let peaks = vec4u(atomicLoad(&peak_bits[0]), atomicLoad(&peak_bits[1]), atomicLoad(&peak_bits[2]), atomicLoad(&peak_bits[3]));
    for (var word = lane; word < WORDS; word += GROUP) {
        var of_taps: mat4x4f;
        for (var j = 0u; j < QUAD; j++) { // unrolled
            let column = word % ROW_WORDS * 4u + j;
            let taps = source[quad * TAPS + word / ROW_WORDS * FILTER_COLUMNS + min(column, FILTER_COLUMNS - 1u)];
            of_taps[j] = select(vec4f(), taps / bitcast<vec4f>(peaks), column < FILTER_COLUMNS);
        }
        let rows = transpose(of_taps);
        for_rough_scans[word * QUADS + quad] = vec4u(pack4x8snorm(rows[0]), pack4x8snorm(rows[1]), pack4x8snorm(rows[2]), pack4x8snorm(rows[3]));
    }
    if lane == 0u {
        for_rough_scans[WORDS * QUADS + quad] = peaks;
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let quad = group_index(id);
    for (var index = id.local; index < FILTER_VECTORS; index += GROUP) {
        let taps = (index / LANES * 4u + FOUR) * LANES + index % LANES;
        let of_taps = mat4x4f(interleaved_tap(quad, taps.x), interleaved_tap(quad, taps.y), interleaved_tap(quad, taps.z), interleaved_tap(quad, taps.w));
        let of_filters = transpose(of_taps);
        for (var j = 0u; j < QUAD; j++) { // unrolled
            for_walks[(4u * quad + j) * FILTER_VECTORS + index] = of_filters[j];
        }
        if quad == 0u {
            for_walks[4u * QUADS * FILTER_VECTORS + index] = vec4f();
        }
    }
    if params.is_dictionary == 1u {
        var squares = vec4f();
        var sizes = vec4f(1e-30);
        for (var tap = id.local; tap < TAPS; tap += GROUP) {
            let taps = source[quad * TAPS + tap];
            for_scans[tap * QUADS + quad] = taps;
            sizes = max(sizes, abs(taps));
            squares += taps * taps;
        }
        round_to_bytes(quad, id.local, sizes);
        squares = reduce(id.local, squares);
        if id.local == 0u {
            energies[quad] = squares;
        }
    }
}
