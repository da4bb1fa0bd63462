// Judges a round of sweeps by its objective. A round that raised the objective is rejected, and halves the momentum.
// Any other round raises the momentum. One invocation owns the state.

#include "code_sums.wgsl"
#include "momentum.wgsl"

struct Params {
    quads: u32,
    // The index of ‖r‖² in `scalars`.
    energy: u32,
    // 1 if `state` holds nothing yet.
    is_first: u32,
    max_momentum: f32,
    // The fraction of the way to `max_momentum` that the momentum gains in a round.
    gain: f32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> scalars: array<f32>;
@group(0) @binding(2) var<storage, read> code_sums: array<Sums>;
@group(0) @binding(3) var<storage, read_write> state: Momentum;

// A smaller relative rise may be only the rounding of the sums.
const ROUNDING = 3e-7;

@compute @workgroup_size(GROUP)
fn main() {
    var objective = 0.5 * scalars[params.energy];
    for (var quad = 0u; quad < params.quads; quad++) {
        let sums = code_sums[quad];
        objective += dot(value_from_sums(sums.multipliers, sums.energy, params.penalty), vec4f(1.0));
    }
    if params.is_first == 1u {
        state = Momentum(params.gain * params.max_momentum, objective, 0u);
    } else if state.rejected == 1u {
        // The round after a rejected one has no momentum, so it is always accepted.
        state = Momentum(state.value, objective, 0u);
    } else if objective > state.objective * (1.0 + ROUNDING) {
        state = Momentum(0.5 * state.value, state.objective, 1u);
    } else {
        state = Momentum(mix(state.value, params.max_momentum, params.gain), objective, 0u);
    }
}
