// The state of the codes' momentum while the dictionary is fixed.

struct Momentum {
    value: f32,
    // The objective after the last round that was accepted.
    objective: f32,
    // 1 if the last round raised the objective, and must be undone.
    rejected: u32,
}
