// The layouts and functions that the direct kernels have in common.
//
// A filter has FRAMES × ROWS × COLUMNS taps. A signal is unfolded into a larger array, the halo, in which the code at
// p covers p to p + size − 1 and nothing wraps round. With ONE_AXIS, the signal and the filter are both cut into rows
// of COLUMNS, and each row of the halo continues into the next row.
//
// Arrays that are gathered from are textures, to use the texture cache. Their fastest axis is y, and neighbouring
// invocations take neighbouring y. A strip is STRIP positions along x. A chunk is CHUNK taps of a filter's row.
//
// Sample vectors have axes (pair of examples, channel, t, y, x). Each of the two components holds one example, so that
// one complex transform handles two real signals. A single example is HALVED instead: each element holds two
// neighbouring samples.

#include "shrinkage.wgsl"

const PADDED_COLUMNS = CHUNK * CHUNKS;
const FILTER_ROWS = CHANNELS * FRAMES * ROWS;

fn texel(index: u32) -> vec2u {
    return vec2u(index % TEXTURE_WIDTH, index / TEXTURE_WIDTH);
}

// The texel of u for position i of a strip. The strips have axes (quad, example, t, strip, y). Eight strips are
// interleaved, so that `project` goes through memory in order, one cache line at a time.
fn state_texel(strip: u32, i: u32) -> vec2u {
    return texel((strip / 8u * STRIP + i) * 8u + strip % 8u);
}

// The texel of entry `slot` of a list. Each list can hold all of its codes. The lists are interleaved in runs of 16
// entries, so that the entries of sparse codes lie close together.
fn entry_texel(list: u32, lists: u32, slot: u32) -> vec2u {
    return texel((slot / 16u * lists + list) * 16u + slot % 16u);
}

// Texel i of one chunk's outputs for one block of codes. `plane` is an index over the axes (example, channel, t).
fn block_texel(plane: u32, chunk: u32, block: u32, blocks: u32, i: u32, y: u32, rows: u32) -> vec2u {
    return texel((((plane * CHUNKS + chunk) * blocks + block) * (BLOCK / 4u + CHUNK_TEXELS) + i) * rows + y);
}

// Indexing by a variable would move the vector out of registers on some cards.
fn component(four: vec4f, index: u32) -> f32 {
    let pair = select(four.xy, four.zw, index >= 2u);
    return select(pair.x, pair.y, index % 2u == 1u);
}

// The code z for one value of u.
fn code_of(u: f32, penalty: Penalty, weight: f32) -> f32 {
    return -penalty.rho * shrink(vec4f(u), penalty, vec4f(weight), 1.0).shrunk.x;
}
