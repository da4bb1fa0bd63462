// A workgroup holds a tile's region in registers. Each row (t, y) has axes (x, channel), and is cut into vectors of four
// samples. A *stack* is the FOLDS vectors that lie FILTER_ROWS rows apart, so a filter covers at most one vector of each
// stack. Lane l owns the stacks l, l + GROUP and so on, and no other lane reads or writes their samples.
//
// A code may start anywhere within a vector. So the *shifted* filters have a copy for each such shift, and they have
// axes (filter, shift, t, y, vector). The kernel must declare them as `filters`.

#include "lists.wgsl"
#include "shifts.wgsl"

alias Stack = array<vec4f, FOLDS>;

// The coordinates (t, y, vector) of the first vector of each of this lane's stacks.
var<private> own_stacks: array<vec3u, LANE_STACKS>;

fn locate_stacks(lane: u32) {
    const STACKS = vec3u(REGION_FRAMES, FILTER_ROWS, ROW_VECTORS);
    for (var i = 0u; i < LANE_STACKS; i++) { // unrolled
        let stack = i * GROUP + lane;
        own_stacks[i] = coordinates(stack, STACKS);
        // The last lanes may have stacks to spare, which are placed where no filter reaches.
        if (i + 1u) * GROUP > STACKS.x * STACKS.y * STACKS.z && stack >= STACKS.x * STACKS.y * STACKS.z {
            own_stacks[i].z = ROW_VECTORS + FILTER_ROW_VECTORS;
        }
    }
}

// The indices in a sample vector of one vector of a stack.
fn vector_indices(tile: Tile, stack: vec3u, fold: u32) -> vec4u {
    let floats = 4u * stack.z + FOUR;
    return sample_indices(tile, vec2u(stack.x, stack.y + fold * FILTER_ROWS), floats / CHANNELS, floats % CHANNELS);
}

// A tile that is smaller than the largest one has a smaller region.
fn is_in_region(tile: Tile, stack: vec3u, fold: u32) -> vec4<bool> {
    let extents = region_extents(tile);
    let has_row = stack.x < extents.x && stack.y + fold * FILTER_ROWS < extents.y;
    return vec4(has_row) & (4u * stack.z + FOUR < vec4u(extents.z * CHANNELS));
}

// Where one code's filter lies.
struct Footprint {
    // The stack and the fold of the filter's first vector.
    stack: vec3u,
    fold: u32,
    // The index of that vector in `filters`.
    start: u32,
}

fn footprint_of(key: u32) -> Footprint {
    let at = point_of(key);
    let shift = at.z * CHANNELS % 4u / SHIFT_STEP;
    let stack = vec3u(at.x, at.y % FILTER_ROWS, at.z * CHANNELS / 4u);
    return Footprint(stack, at.y / FILTER_ROWS, 1u + (filter_of(key) * SHIFTS + shift) * SHIFTED_VECTORS);
}

// The taps of a filter that fall on a stack, and the vector of the stack on which they fall.
struct Overlap {
    taps: vec4f,
    fold: u32,
}

fn overlap_of(footprint: Footprint, stack: vec3u) -> Overlap {
    let is_later_fold = stack.y < footprint.stack.y;
    // Before the filter, the difference wraps round to a large number.
    let at = stack - footprint.stack + vec3u(0u, select(0u, FILTER_ROWS, is_later_fold), 0u);
    let is_covered = all(at.xz < vec2u(FILTER_FRAMES, FILTER_ROW_VECTORS));
    let index = footprint.start + (at.x * FILTER_ROWS + at.y) * FILTER_ROW_VECTORS + at.z;
    let taps = filters[select(0u, index, is_covered)];
    return Overlap(taps, footprint.fold + u32(is_later_fold));
}

// Indexing by a variable would move the stack out of registers.
fn vector_of(stack: Stack, fold: u32) -> vec4f {
    var vector = stack[0];
    for (var f = 1u; f < FOLDS; f++) { // unrolled
        vector = select(vector, stack[f], fold == f);
    }
    return vector;
}

fn add_to_stack(stack: Stack, scale: f32, overlap: Overlap) -> Stack {
    var sum = stack;
    for (var f = 0u; f < FOLDS; f++) { // unrolled
        sum[f] += select(0.0, scale, overlap.fold == f) * overlap.taps;
    }
    return sum;
}
