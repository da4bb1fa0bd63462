// The proximal operator of every penalty, in the forms of `Penalty::shrink` and `Penalty::decrease` on the host.

// The values of `Penalty::shader_params`. In `Params`, a member of this type needs `@align(16)`.
struct Penalty {
    @align(16) beta: f32,
    rho: f32,
    // 1/(1 + ρA), for the elastic net.
    damping: f32,
    // 1 if the codes must be non-negative, else 0.
    non_negative: f32,
    // A, the weight of the elastic net.
    l2: f32,
    // The weight of the norm of a joint block.
    joint: f32,
}

struct Shrinkage {
    theta: vec4f,
    shrunk: vec4f,
}

// ADMM's shrinkage S, with θ = u − S(u) and z = −ρ·S(u). `group_scale` is the group penalty's factor for the codes.
fn shrink(u: vec4f, penalty: Penalty, weights: vec4f, group_scale: f32) -> Shrinkage {
    let bound = penalty.beta * weights;
    let clipped = clamp(u, -bound, select(bound, vec4f(3e38), penalty.non_negative == 1.0));
    let kept = penalty.damping * group_scale;
    return Shrinkage(clipped + (1.0 - kept) * (u - clipped), kept * (u - clipped));
}

// The squared modulus of each of two complex numbers, in the places of both of its parts.
fn squared_moduli(parts: vec4f) -> vec4f {
    return parts * parts + parts.yxwz * parts.yxwz;
}

// The factors by which norms with these squares shrink, if `bounds` is taken off each.
fn kept_fractions(squares: vec4f, bounds: vec4f) -> vec4f {
    return max(1.0 - bounds * inverseSqrt(max(squares, vec4f(1e-30))), vec4f());
}

// All of `Penalty::decrease` that does not depend on the correlation: z, the gain, and the two bounds.
fn prepare_decrease(z: f32, step: f32, penalty: Penalty, weight: f32) -> vec4f {
    let damping = select(1.0, 1.0 / (1.0 + step * penalty.l2), penalty.l2 > 0.0);
    let centre = z * (1.0 - damping);
    let bound = damping * step * penalty.beta * weight;
    return vec4f(z, damping * step, select(centre - bound, -3e38, penalty.non_negative == 1.0), centre + bound);
}

// z − prox(z + step·correlation), which is exactly z if the code becomes zero.
fn decrease(prepared: vec4f, correlation: f32) -> f32 {
    let bounds = prepared.zw - prepared.y * correlation;
    return max(min(prepared.x, bounds.y), bounds.x);
}

// By how much the correlations Dᵀr of four zero codes exceed their dual constraints.
fn violation(correlations: vec4f, penalty: Penalty, weights: vec4f) -> vec4f {
    return select(abs(correlations), correlations, penalty.non_negative == 1.0) - penalty.beta * weights;
}

// −⟨θ, z⟩ for one code, as in `Penalty::multiplier`.
fn multiplier(value: f32, penalty: Penalty, weight: f32) -> f32 {
    return penalty.beta * weight * abs(value) + penalty.l2 * value * value;
}
