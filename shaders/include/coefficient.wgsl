// The value of a `Coefficient`. The kernel must declare `scalars`.

// Equal indices for the numerator and the denominator mean that there is no ratio.
fn factor(constant: f32, numerator_index: u32, denominator_index: u32) -> f32 {
    if numerator_index == denominator_index {
        return constant;
    }
    let denominator = scalars[denominator_index];
    return select(0.0, constant * scalars[numerator_index] / max(denominator, 1e-30), denominator > 1e-30);
}
