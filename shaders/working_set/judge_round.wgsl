// Adds up each signal's objective, and judges the last round of sweeps by it. A round that raised the objective is
// rejected, and halves the momentum. Any other round raises the momentum. A workgroup owns one signal's state.
// Joined signals count as one.

#include "common.wgsl"
#include "reduce.wgsl"
#include "signal_state.wgsl"
#include "vector_sums.wgsl"

struct Params {
    // FIRST if the states hold nothing yet, LATER after any other round, and MEASURE if there is no round to judge.
    mode: u32,
    max_momentum: f32,
    // The fraction of the way to `max_momentum` that the momentum gains in a round.
    gain: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
// The rank of each signal's first tile, and then the number of tiles.
@group(0) @binding(1) var<storage, read> first_ranks: array<u32>;
@group(0) @binding(2) var<storage, read> tile_sums: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> states: array<SignalState>;
// With COMPONENTS, each tile stands for one chunk of `fit_outliers`.
@group(0) @binding(4) var<storage, read> component_penalties: array<vec2f>;

// A smaller relative rise may be only the rounding of the sums.
const ROUNDING = 3e-7;

fn judged(before: SignalState, measured: SignalState) -> SignalState {
    var state = measured;
    let objective = measured.data_term + measured.penalty;
    state.objective = objective;
    state.rejected = 0u;
    if params.mode == FIRST {
        state.momentum = params.gain * params.max_momentum;
    } else if before.rejected == 1u {
        // The round after a rejected one has no momentum, so it is always accepted.
    } else if objective > before.objective * (1.0 + ROUNDING) {
        state = before;
        state.momentum *= 0.5;
        state.rejected = 1u;
    } else {
        state.momentum = mix(before.momentum, params.max_momentum, params.gain);
    }
    return state;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let signal = group_index(id);
    var sums = vec4f();
    for (var rank = first_ranks[signal] + id.local; rank < first_ranks[signal + 1u]; rank += GROUP) {
        sums += tile_sums[rank];
        if COMPONENTS {
            sums.y += component_penalties[rank].y;
        }
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        let before = states[signal];
        var state = SignalState(sums.x, sums.y, sums.z, before.objective, before.momentum, before.rejected);
        if params.mode != MEASURE && sums.w == 0.0 {
            state = judged(before, state);
        }
        states[signal] = state;
    }
}
