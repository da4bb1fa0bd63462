// Takes the new background δ', and fits the outliers to it: u = m + w²(e + δ − δ'), m' = clip(u, γ), e' = (u − m')/w².
// Then writes the coder's data w·(x − δ' − e'), and sums the penalties. A workgroup owns one chunk of one example's
// samples, and the chunk's penalty.

#include "reduce.wgsl"
#include "samples.wgsl"
#include "scalar_sums.wgsl"

struct Params {
    volume: u32,
    start: u32,
    scale: f32,
    bound: f32,
    // The chunks of an example, and the index of the first example's first chunk in `penalties`.
    chunks: u32,
    first_chunk: u32,
    outlier_weight: f32,
    // 0 to write only the data.
    takes_step: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> inputs: array<vec4f>;
@group(0) @binding(2) var<storage, read> weights: array<f32>;
@group(0) @binding(3) var<storage, read> smoothed: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> state: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> residual: array<f32>;
@group(0) @binding(6) var<storage, read_write> data: array<f32>;
// For each chunk: its share of the baseline's penalty, and its whole penalty.
@group(0) @binding(7) var<storage, read_write> penalties: array<vec2f>;

// Returns the sample's penalty.
fn take_step(index: u32) -> f32 {
    let weight = weights[index];
    let inverse = select(0.0, 1.0 / max(weight, 1e-12), weight > 0.0);
    let before = unclipped(index);
    var background = vec2f();
    if BACKGROUND {
        background = smoothed[index] * vec2f(1.0, f32(PARTS - 1u));
    }
    let moved = state[index].xy - background;
    let after = before + weight * weight * moved;
    let kept = clip(after);
    let outlier = inverse * inverse * (after - kept);
    state[index] = vec4f(background, outlier);
    if !PLANAR {
        for (var part = 0u; part < PARTS; part++) { // unrolled
            residual[coder_index(index).x + part] = inverse * kept[part];
        }
    }
    // The system that δ' solves gives W∇ᵀ∇δ', so its penalty needs no neighbours.
    return 0.5 * dot(background, inputs[index].zw + clip(before) + moved) + params.outlier_weight * length(outlier);
}

fn write_data(index: u32) {
    let at = coder_index(index);
    let value = inputs[index].xy - weights[index] * (state[index].xy + state[index].zw);
    for (var part = 0u; part < PARTS; part++) { // unrolled
        data[at.x + part * at.y] = value[part];
        if PLANAR {
            data[at.x + part * at.y + 1u] = 0.0;
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let samples = CHANNELS * params.volume;
    let chunk_length = (samples + params.chunks - 1u) / params.chunks;
    let first = group_index(id) % params.chunks * chunk_length;
    var sum = 0.0;
    for (var sample = first + id.local; sample < min(first + chunk_length, samples); sample += GROUP) {
        let index = group_index(id) / params.chunks * samples + sample;
        if params.takes_step == 1u {
            sum += take_step(index);
        }
        write_data(index);
    }
    sum = reduce(id.local, sum);
    if id.local == 0u && params.takes_step == 1u {
        let chunk = params.first_chunk + group_index(id);
        penalties[chunk] = penalties[chunk].xx + vec2f(0.0, sum);
    }
}
