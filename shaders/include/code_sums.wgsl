// What is known of the codes of one quad of filters.
struct Sums {
    // −⟨θₖ, zₖ⟩ and ‖zₖ‖².
    multipliers: vec4f,
    energy: vec4f,
    // ‖θ‖², ‖Δz‖² and max |u| of all four.
    dual_energy: f32,
    change: f32,
    largest: f32,
}

fn merge(a: Sums, b: Sums) -> Sums {
    return Sums(a.multipliers + b.multipliers, a.energy + b.energy, a.dual_energy + b.dual_energy, a.change + b.change, max(a.largest, b.largest));
}

// Of one position.
fn sums_of(halves: Halves, rho: f32) -> Sums {
    let z = rho * halves.shrunk;
    let u = abs(halves.theta + halves.shrunk);
    return Sums(halves.theta * z, z * z, dot(halves.theta, halves.theta), 0.0, max(max(u.x, u.y), max(u.z, u.w)));
}
