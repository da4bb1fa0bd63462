// What the direct kernels share.
//
// A filter is FRAMES × ROWS × COLUMNS taps. A signal is unfolded into a larger array, `halo`, in
// which the code at p covers p to p + size − 1 and nothing wraps round. With one axis (HELIX), signal
// and filter are both cut into rows of COLUMNS, and each row of the halo runs on into the next.
//
// Arrays that are gathered from are textures, for the texture cache. y is their fastest axis, and
// neighbouring invocations take neighbouring y. A strip is STRIP positions along x.
//
// Vectors of samples have axes (pair of examples, channel, t, y, x), and an example in each of the
// two components, so that two real signals ride through one complex transform. A lone example
// is HALVED instead, with two neighbouring samples in each element.

const PADDED_COLUMNS = CHUNK * CHUNKS;
const FILTER_ROWS = CHANNELS * FRAMES * ROWS;

fn texel(index: u32) -> vec2u {
    return vec2u(index % TEXTURE_WIDTH, index / TEXTURE_WIDTH);
}

// Position i of a strip in u, whose strips have axes (quad, example, t, strip, y). Eight strips are
// interleaved, so that `project` goes through memory in order, a cache line at a time.
fn state_texel(strip: u32, i: u32) -> vec2u {
    return texel((strip / 8u * STRIP + i) * 8u + strip % 8u);
}

// Entry `slot` of a list. Each list has room for all of its codes, in runs of 16 that are
// interleaved with the other lists', so that what sparse codes use of that room lies together.
fn entry_texel(list: u32, lists: u32, slot: u32) -> vec2u {
    return texel((slot / 16u * lists + list) * 16u + slot % 16u);
}

// Texel i of one chunk's outputs for one block of codes, where the plane counts (example, channel, t).
fn block_texel(plane: u32, chunk: u32, block: u32, blocks: u32, i: u32, y: u32, rows: u32) -> vec2u {
    return texel((((plane * CHUNKS + chunk) * blocks + block) * (BLOCK / 4u + CHUNK_TEXELS) + i) * rows + y);
}

// Indexing by a variable would move the vector out of registers on some cards.
fn component(four: vec4f, index: u32) -> f32 {
    let pair = select(four.xy, four.zw, index >= 2u);
    return select(pair.x, pair.y, index % 2u == 1u);
}

// z of one u.
fn code_of(u: f32, penalty: vec4f, weight: f32) -> f32 {
    return -penalty.y * shrink(vec4f(u), penalty, vec4f(weight), 1.0).shrunk.x;
}
