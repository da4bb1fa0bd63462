// The sums over the codes of one quad of filters.
struct QuadSums {
    // −⟨θₖ, zₖ⟩ and ‖zₖ‖².
    multipliers: vec4f,
    energy: vec4f,
    // ‖θ‖², ‖Δz‖², max |u| and the number of nonzero codes, over all four filters.
    dual_energy: f32,
    change: f32,
    largest: f32,
    nonzeros: f32,
}
