// Runs a short program of operations on the filter vectors, so that consecutive operations cost one dispatch. A
// workgroup owns one quad of every vector, and each of the quad's taps belongs to the same invocation in all steps.

#include "coefficient.wgsl"
#include "common.wgsl"
#include "quad_sums.wgsl"
#include "reduce.wgsl"
#include "vector_sums.wgsl"

struct Params {
    steps: u32,
    // The taps of one filter, and of one of its channels.
    taps: u32,
    volume: u32,
    // The distance between two vectors.
    stride: u32,
    // The encoding of `FilterStep`: a word of small fields, an index, and the bits of two factors.
    program: array<vec4u, MAX_STEPS>,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> scalars: array<f32>;
@group(0) @binding(2) var<storage, read> code_sums: array<QuadSums>;
@group(0) @binding(3) var<storage, read> given_weights: array<vec4f>;
// Axes (vector, quad, channel, tap).
@group(0) @binding(4) var<storage, read_write> vectors: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> norms: array<vec4f>;
@group(0) @binding(6) var<storage, read_write> partial_sums: array<f32>;

var<workgroup> shared_sums: vec4f;

fn sum_for_all(lane: u32, terms: vec4f) -> vec4f {
    let sums = reduce(lane, terms);
    if lane == 0u {
        shared_sums = sums;
    }
    return workgroupUniformLoad(&shared_sums);
}

fn weight(kind: u32, quad: u32) -> vec4f {
    let sums = code_sums[quad];
    let is_used = sums.energy > vec4f();
    switch kind {
        case MULTIPLIER: {
            return sums.multipliers;
        }
        case INVERSE_DIAGONAL: {
            return select(vec4f(), 1.0 / max(sums.energy + sums.multipliers, vec4f(1e-30)), is_used);
        }
        case UNUSED: {
            return vec4f(!is_used);
        }
        case GIVEN: {
            return given_weights[quad];
        }
        default: {
            return vec4f(1.0);
        }
    }
}

// This invocation's share of ⟨x, y⟩ over a range of taps.
fn products(lane: u32, x: u32, y: u32, taps: vec2u) -> vec4f {
    var sums = vec4f();
    for (var tap = first_own(lane, taps.x); tap < taps.y; tap += GROUP) {
        sums += vectors[x + tap] * vectors[y + tap];
    }
    return sums;
}

// The first of this invocation's taps from `start` on.
fn first_own(lane: u32, start: u32) -> u32 {
    return start + (lane - start) % GROUP;
}

// y ← keep·y + add·x over a range of taps. Without `reads_y`, y may hold anything.
fn axpby(lane: u32, y: u32, keep: vec4f, reads_y: bool, x: u32, add: vec4f, taps: vec2u) {
    for (var tap = first_own(lane, taps.x); tap < taps.y; tap += GROUP) {
        vectors[y + tap] = add * vectors[x + tap] + select(vec4f(), keep * vectors[y + tap], reads_y);
    }
}

fn run(step: vec4u, quad: u32, lane: u32) {
    // The fields are the operation, three vectors or two vectors and a weight, and the scalars of two ratios.
    let fields = (vec4u(step.x) >> vec4u(0u, 4u, 8u, 12u)) & vec4u(15u);
    let ratios = (vec4u(step.x) >> vec4u(16u, 20u, 24u, 28u)) & vec4u(15u);
    let factors = bitcast<vec2f>(step.zw);
    let starts = fields.yzw * params.stride + quad * params.taps;
    let y = starts.x;
    let x = starts.y;
    let all_taps = vec2u(0u, params.taps);
    switch fields.x {
        case AXPBY: {
            let keep = vec4f(factor(factors.x, ratios.x, ratios.y));
            let add = factor(factors.y, ratios.z, ratios.w) * weight(fields.w, quad);
            axpby(lane, y, keep, factors.x != 0.0, x, add, all_taps);
        }
        case DOT: {
            let sums = reduce(lane, products(lane, x, y, all_taps));
            if lane == 0u {
                partial_sums[step.y + quad] = dot(sums, vec4f(1.0));
            }
        }
        case NORMALIZE: {
            let norm = sqrt(sum_for_all(lane, products(lane, y, y, all_taps)));
            if lane == 0u {
                norms[quad] = norm;
            }
            let divisor = select(vec4f(1.0), norm, norm > vec4f(factors.x));
            for (var tap = lane; tap < params.taps; tap += GROUP) {
                vectors[y + tap] /= divisor;
            }
        }
        case ZERO_UNLESS_POSITIVE: {
            for (var tap = lane; tap < params.taps; tap += GROUP) {
                let is_kept = max(vectors[x + tap], vectors[starts.z + tap]) > vec4f();
                vectors[y + tap] = select(vec4f(), vectors[y + tap], is_kept);
            }
        }
        default: {
            // This step subtracts the mean of one channel. x is the support, whose taps are 0 or 1.
            let taps = (step.y + vec2u(0u, 1u)) * params.volume;
            let sum = sum_for_all(lane, products(lane, x, y, taps));
            let count = sum_for_all(lane, products(lane, x, x, taps));
            axpby(lane, y, vec4f(1.0), true, x, -sum / max(count, vec4f(1.0)), taps);
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    for (var step = 0u; step < params.steps; step++) {
        run(params.program[step], group_index(id), id.local);
    }
}
