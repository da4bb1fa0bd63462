// What is known of the codes of one quad of filters.
struct Sums {
    // ‖zₖ‖₁ and ‖zₖ‖².
    l1: vec4f,
    energy: vec4f,
    // ‖θ‖², ‖Δz‖² and max |u| of all four.
    dual_energy: f32,
    change: f32,
    largest: f32,
}

fn merge(a: Sums, b: Sums) -> Sums {
    return Sums(a.l1 + b.l1, a.energy + b.energy, a.dual_energy + b.dual_energy, a.change + b.change, max(a.largest, b.largest));
}

// Of one position, where z = −ρ·soft(u) and θ = clip(u).
fn sums_of(u: vec4f, beta: f32, rho: f32) -> Sums {
    let shrunk = shrink(u, beta);
    let z = rho * shrunk;
    let largest = max(abs(u.xy), abs(u.zw));
    return Sums(abs(z), z * z, dot(u - shrunk, u - shrunk), 0.0, max(largest.x, largest.y));
}
