// What the device knows about one signal while the dictionary is fixed.

struct SignalState {
    // For the last codes that were not rejected: ½‖r‖², the penalty, and the number of nonzero codes.
    data_term: f32,
    penalty: f32,
    nonzeros: f32,
    // The objective after the last round that was accepted.
    objective: f32,
    momentum: f32,
    // 1 if the last round raised the objective, and must be undone.
    rejected: u32,
}
