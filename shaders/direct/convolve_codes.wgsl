// Z Sᵀd, gathered from the lists of nonzero codes. An invocation owns the sums that BLOCK columns of codes add to one
// row of the halo, through one chunk of the filters' columns, in every channel. The invocation slides a window of sums
// along that row, so each tap is loaded once for each code. `fold` adds up the blocks.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    // The codes' frames, rows and columns.
    codes: vec3u,
    lists: u32,
    examples: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var entries: texture_storage_2d<rg32uint, read>;
@group(0) @binding(2) var ranges: texture_storage_2d<rg32uint, read>;
@group(0) @binding(3) var rows: texture_storage_2d<rgba32float, read>;
@group(0) @binding(4) var blocks: texture_storage_2d<rgba32float, write>;

const ROW = CHUNKS * CHUNK_TEXELS;

// The last texel stays zero.
var<private> window: array<array<vec4f, CHUNK_TEXELS + 1u>, CHANNELS>;

// Adds to `window` the codes of column x of a frame that reach row y, times their taps from `offset` on.
fn add_column(frame: u32, x: u32, y: u32, offset: u32) {
    let height = params.codes.y;
    let top = max(y, ROWS - 1u) - (ROWS - 1u);
    let bottom = min(y, height - 1u);
    let column = (frame * params.codes.z + x) * height;
    let list = (frame * ((height + SEGMENT - 1u) / SEGMENT) + top / SEGMENT) * params.codes.z + x;
    let seam = min(bottom, top / SEGMENT * SEGMENT + SEGMENT - 1u);
    let first_end = textureLoad(ranges, texel(column + seam)).y;
    let end = first_end + select(0u, textureLoad(ranges, texel(column + bottom)).y, bottom > seam);
    for (var slot = textureLoad(ranges, texel(column + top)).x; slot < end; slot++) {
        let second = u32(slot >= first_end);
        let entry = textureLoad(entries, entry_texel(list + second * params.codes.z, params.lists, slot - second * first_end));
        for (var c = 0u; c < CHANNELS; c++) { // unrolled
            for (var i = 0u; i < CHUNK_TEXELS; i++) { // unrolled
                window[c][i] += bitcast<f32>(entry.x) * textureLoad(rows, texel(entry.y + offset + c * FRAMES * ROWS * ROW + i));
            }
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let halo = params.codes.xy + vec2u(FRAMES, ROWS) - 1u;
    let count = (params.codes.z + BLOCK - 1u) / BLOCK;
    let y = flat_index(id) % halo.y;
    let at = coordinates(flat_index(id) / halo.y, vec3u(halo.x, CHUNKS, count));
    let example = flat_index(id) / (halo.y * halo.x * CHUNKS * count);
    if example >= params.examples {
        return;
    }
    let plane = example * CHANNELS * halo.x + at.x;
    for (var done = 0u; done < BLOCK / 4u; done++) {
        var finished: array<vec4f, CHANNELS>;
        for (var step = 0u; step < 4u; step++) {
            let x = at.z * BLOCK + 4u * done + step;
            for (var lag = 0u; lag < FRAMES; lag++) {
                // Before the first frame, t wraps round to a large number.
                let t = at.x - lag;
                if t < params.codes.x && x < params.codes.z {
                    add_column(example * params.codes.x + t, x, y, (lag * ROWS + y) * ROW + at.y * CHUNK_TEXELS);
                }
            }
            for (var c = 0u; c < CHANNELS; c++) { // unrolled
                finished[c] = vec4f(finished[c].yzw, window[c][0].x);
                for (var i = 0u; i < CHUNK_TEXELS; i++) { // unrolled
                    window[c][i] = vec4f(window[c][i].yzw, window[c][i + 1u].x);
                }
            }
        }
        for (var c = 0u; c < CHANNELS; c++) { // unrolled
            textureStore(blocks, block_texel(plane + c * halo.x, at.y, at.z, count, done, y, halo.y), finished[c]);
        }
    }
    for (var c = 0u; c < CHANNELS; c++) { // unrolled
        for (var i = 0u; i < CHUNK_TEXELS; i++) { // unrolled
            textureStore(blocks, block_texel(plane + c * halo.x, at.y, at.z, count, BLOCK / 4u + i, y, halo.y), window[c][i]);
        }
    }
}
