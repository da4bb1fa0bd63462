// The shrinkage S of every penalty: θ = u − S(u) and z = −ρ·S(u). It mirrors `Penalty::shrink` on the host.

// The values of `Penalty::shader_params`. In `Params`, a member of this type needs `@align(16)`.
struct Penalty {
    beta: f32,
    rho: f32,
    // 1/(1 + ρA), for the elastic net.
    damping: f32,
    // 1 if the codes must be non-negative, else 0.
    non_negative: f32,
}

struct Shrinkage {
    theta: vec4f,
    shrunk: vec4f,
}

// `group_scale` is the factor by which the group penalty scales the codes.
fn shrink(u: vec4f, penalty: Penalty, weights: vec4f, group_scale: f32) -> Shrinkage {
    let bound = penalty.beta * weights;
    let clipped = clamp(u, -bound, select(bound, vec4f(3e38), penalty.non_negative == 1.0));
    let kept = penalty.damping * group_scale;
    return Shrinkage(clipped + (1.0 - kept) * (u - clipped), kept * (u - clipped));
}
