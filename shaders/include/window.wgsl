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
// two components, so that two real signals ride through one complex transform.

const PADDED_COLUMNS = CHUNK * CHUNKS;
// The shifts at which a filter's row overlaps four outputs.
const SHIFTS = COLUMNS + 3u;
const FILTER_ROWS = CHANNELS * FRAMES * ROWS;

fn texel(index: u32) -> vec2u {
    return vec2u(index % TEXTURE_WIDTH, index / TEXTURE_WIDTH);
}

// Indexing by a variable would move the vector out of registers on some cards.
fn component(four: vec4f, index: u32) -> f32 {
    let pair = select(four.xy, four.zw, index >= 2u);
    return select(pair.x, pair.y, index % 2u == 1u);
}
