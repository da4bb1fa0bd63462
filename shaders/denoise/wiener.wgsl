// Filters one channel of a stack of 32 blocks, and adds the changes (RHᵀ − c)(GHᵀ + c)⁻¹G to the sums. `wiener.rs` defines
// the matrices.
//
// A workgroup of 64 takes one stack. An invocation is a sample of the blocks while it gathers and scatters them, and in
// between it owns 4×4 entries of each matrix of 32×32. All sums are atomic.

#include "common.wgsl"
#include "grid.wgsl"

@group(0) @binding(1) var<storage, read> noisy: array<f32>;
@group(0) @binding(2) var<storage, read> guide: array<f32>;
@group(0) @binding(3) var<storage, read> stacks: array<u32>;
// N⁻¹ of each channel, if the noise is CORRELATED.
@group(0) @binding(4) var<storage, read> precisions: array<f32>;
@group(0) @binding(5) var<storage, read_write> changes: array<atomic<i32>>;
@group(0) @binding(6) var<storage, read_write> weights: array<atomic<i32>>;

const LENGTH = ROWS * WIDTH;
const RIDGE = f32(RIDGE_PER_BILLION) * 1e-9;
// A row of `shared_rows` has two matrices side by side, and a third for H if that is not G.
const SECOND = QUADS;
const THIRD = select(0u, 2u * QUADS, CORRELATED);
const PITCH = select(2u, 3u, CORRELATED) * QUADS + 1u;

alias Column = array<vec4f, QUADS>;

var<workgroup> shared_rows: array<vec4f, STACK * PITCH>;
var<workgroup> pivot_rows: array<Column, 2>;
var<workgroup> traces: array<f32, QUADS>;

// A tile's vectors are its rows. This adds the outer product of `left` and `right`.
fn add_outer(tile: mat4x4f, left: vec4f, right: vec4f) -> mat4x4f {
    return mat4x4f(tile[0] + left.x * right, tile[1] + left.y * right, tile[2] + left.z * right, tile[3] + left.w * right);
}

fn add_diagonal(tile: mat4x4f, value: f32) -> mat4x4f {
    let unit = vec2f(value, 0.0);
    return mat4x4f(tile[0] + unit.xyyy, tile[1] + unit.yxyy, tile[2] + unit.yyxy, tile[3] + unit.yyyx);
}

// There must be a barrier between two calls.
fn trace(tile: mat4x4f, place: vec2u) -> f32 {
    if place.x == place.y {
        traces[place.x] = tile[0].x + tile[1].y + tile[2].z + tile[3].w;
    }
    workgroupBarrier();
    var sum = 0.0;
    for (var quad = 0u; quad < QUADS; quad++) { // unrolled
        sum += traces[quad];
    }
    return sum;
}

// A stack's blocks come first, and any empty places last.
fn is_present(quad: u32, count: f32) -> vec4<bool> {
    return f32(4u * quad) + vec4f(0.0, 1.0, 2.0, 3.0) < vec4f(count);
}

fn write_tile(tile: mat4x4f, place: vec2u, first: u32) {
    for (var i = 0u; i < FOUR; i++) { // unrolled
        shared_rows[(4u * place.x + i) * PITCH + first + place.y] = tile[i];
    }
}

fn write_column(column: Column, row: u32, first: u32) {
    for (var quad = 0u; quad < QUADS; quad++) { // unrolled
        shared_rows[row * PITCH + first + quad] = column[quad];
    }
}

// Sweeping a symmetric matrix on every pivot gives minus its inverse, and keeps it symmetric on the way.
fn minus_inverse(matrix: mat4x4f, place: vec2u) -> mat4x4f {
    var tile = matrix;
    for (var quad = 0u; quad < QUADS; quad++) {
        for (var i = 0u; i < FOUR; i++) { // unrolled
            if place.x == quad {
                pivot_rows[i % 2u][place.y] = tile[i];
            }
            workgroupBarrier();
            let inverse = 1.0 / pivot_rows[i % 2u][quad][i];
            var left = pivot_rows[i % 2u][place.x];
            var right = pivot_rows[i % 2u][place.y];
            if place.x == quad {
                left[i] = -1.0;
                tile[i] = vec4f();
            }
            if place.y == quad {
                right[i] = -1.0;
                for (var row = 0u; row < FOUR; row++) { // unrolled
                    tile[row][i] = 0.0;
                }
            }
            tile = add_outer(tile, left, -inverse * right);
        }
    }
    return tile;
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let channel = workgroup_index(group) % params.channels;
    let stack = workgroup_index(group) / params.channels * STACK;
    // Small blocks leave invocations over, which repeat the samples and share the scattering.
    let sample = min(lane % SAMPLE_LANES, LENGTH - 1u);
    let start = channel * volume(params.plane) + row_offset(sample / WIDTH) + sample % WIDTH;

    var blocks: Column;
    var residuals: Column;
    var sums = vec4f();
    var count = 0.0;
    for (var quad = 0u; quad < QUADS; quad++) { // unrolled
        for (var i = 0u; i < FOUR; i++) { // unrolled
            let corner = stacks[stack + 4u * quad + i];
            count += f32(corner != NO_BLOCK);
            blocks[quad][i] = guide[start + select(corner, 0u, corner == NO_BLOCK)];
            residuals[quad][i] = noisy[start + select(corner, 0u, corner == NO_BLOCK)] - blocks[quad][i];
        }
        sums += select(vec4f(), blocks[quad], is_present(quad, count));
    }
    let mean = dot(sums, vec4f(1.0)) / count;
    for (var quad = 0u; quad < QUADS; quad++) { // unrolled
        residuals[quad] = select(vec4f(), residuals[quad], is_present(quad, count));
        blocks[quad] = select(vec4f(), blocks[quad] - mean, is_present(quad, count));
    }

    // The samples pass through the workgroup's memory 32 at a time.
    var whitened = Column();
    for (var first = 0u; first < select(0u, LENGTH, CORRELATED); first += STACK) {
        if lane - first < STACK {
            write_column(blocks, lane - first, 0u);
        }
        workgroupBarrier();
        for (var row = 0u; row < min(STACK, LENGTH - first); row++) {
            let factor = precisions[(channel * LENGTH + first + row) * LENGTH + sample];
            for (var quad = 0u; quad < QUADS; quad++) { // unrolled
                whitened[quad] += factor * shared_rows[row * PITCH + quad];
            }
        }
        workgroupBarrier();
    }
    let place = vec2u(lane / QUADS, lane % QUADS);
    var gram = mat4x4f();
    // This is the transpose of RHᵀ.
    var products = mat4x4f();
    for (var first = 0u; first < LENGTH; first += STACK) {
        if lane - first < STACK {
            write_column(blocks, lane - first, 0u);
            write_column(residuals, lane - first, SECOND);
            if CORRELATED {
                write_column(whitened, lane - first, THIRD);
            }
        }
        workgroupBarrier();
        for (var row = 0u; row < min(STACK, LENGTH - first); row += 4u) {
            for (var i = 0u; i < FOUR; i++) { // unrolled
                let left = shared_rows[(row + i) * PITCH + THIRD + place.x];
                gram = add_outer(gram, left, shared_rows[(row + i) * PITCH + place.y]);
                products = add_outer(products, left, shared_rows[(row + i) * PITCH + SECOND + place.y]);
            }
        }
        workgroupBarrier();
    }

    let noise = params.noise_fraction * max(count - 1.0, 1.0);
    let diagonal = noise + RIDGE * trace(gram, place);
    let on_diagonal = f32(place.x == place.y);
    write_tile(add_diagonal(products, -noise * on_diagonal), place, 0u);
    let inverse = minus_inverse(add_diagonal(gram, diagonal * on_diagonal), place);
    write_tile(inverse, place, SECOND);
    let weight = 1.0 / (1.0 + max(f32(STACK) + diagonal * trace(inverse, place), 0.0));
    var mixture = mat4x4f();
    for (var row = 0u; row < STACK; row += 4u) {
        for (var i = 0u; i < FOUR; i++) { // unrolled
            mixture = add_outer(mixture, shared_rows[(row + i) * PITCH + place.x], shared_rows[(row + i) * PITCH + SECOND + place.y]);
        }
    }
    workgroupBarrier();
    write_tile(mixture, place, 0u);
    workgroupBarrier();

    for (var block = lane / SAMPLE_LANES; block < u32(count); block += GROUP / SAMPLE_LANES) {
        var terms = vec4f();
        for (var quad = 0u; quad < QUADS; quad++) { // unrolled
            terms += shared_rows[block * PITCH + quad] * blocks[quad];
        }
        if lane % SAMPLE_LANES < LENGTH {
            atomicAdd(&changes[start + stacks[stack + block]], fixed_point(-weight * dot(terms, vec4f(1.0))));
        }
    }
    if lane < u32(count) {
        atomicAdd(&weights[channel * volume(params.plane) + stacks[stack + lane]], fixed_point(weight));
    }
}
