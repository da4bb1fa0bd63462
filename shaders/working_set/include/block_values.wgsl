// Turns the correlations of a block of codes into one value, which the scan then treats as that of the block's first code.
// The value is β + ‖soft(c, βW)‖₂ − G if a zero block violates its constraint, and otherwise 0.

#include "correlation.wgsl"
#include "l1_weights.wgsl"
#include "shrinkage.wgsl"

// How far each modulus lies beyond its bound, in the place of its real part.
fn excesses(values: vec4f, weights: vec4f) -> vec4f {
    if PARTS == 2u {
        return max(sqrt(squared_moduli(values)) - params.penalty.beta * weights, vec4f()) * vec4f(1.0, 0.0, 1.0, 0.0);
    }
    return max(violation(values, params.penalty, weights), vec4f());
}

fn correlate_codes(group: u32, lane: u32, item: Item) -> vec4f {
    var squares: array<vec4f, STRIP>;
    for (var joined = 0u; joined < JOINED; joined++) {
        member = joined;
        correlations = array<Sums, STRIP>();
        correlate(group, lane, item);
        for (var i = 0u; i < STRIP; i++) { // unrolled
            let own = excesses(correlations[i], quad_weights(item.list * JOINED + joined, item.quad, min(item.position + i, POSITIONS - 1u)));
            // Without a joint weight each channel has a constraint of its own.
            squares[i] = select(max(squares[i], own * own), squares[i] + own * own, params.penalty.joint > 0.0);
        }
    }
    let reduction = params.penalty.joint * f32(params.finds_candidates);
    for (var i = 0u; i < STRIP; i++) { // unrolled
        let norms = sqrt(squares[i]);
        correlations[i] = select(vec4f(), norms + (params.penalty.beta - reduction), norms > vec4f(reduction));
    }
    return vec4f(1.0);
}

// A block's value already accounts for its weights.
fn bound_weights(item: Item, position: u32) -> vec4f {
    return vec4f(1.0);
}
