// The shrinkage S of every penalty: θ = u − S(u) and z = −ρ·S(u). A `penalty` holds β, ρ, the damping
// 1/(1 + ρA) of the elastic net, and 1 if z ≥ 0.

struct Halves {
    theta: vec4f,
    shrunk: vec4f,
}

// `of_group` is the share of the codes that their group keeps.
fn shrink(u: vec4f, penalty: vec4f, weights: vec4f, of_group: f32) -> Halves {
    let bound = penalty.x * weights;
    let clipped = clamp(u, -bound, select(bound, vec4f(3e38), penalty.w == 1.0));
    let kept = penalty.z * of_group;
    return Halves(clipped + (1.0 - kept) * (u - clipped), kept * (u - clipped));
}
