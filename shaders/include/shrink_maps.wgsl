// `shrink` for an element of a map with axes (example, quad, position). The kernel declares `params`
// with `penalty`, `group`, `volume` and `quads`; if WEIGHTED, `l1_weights` with the map's axes; and if
// GROUPED, the `groups` that `group_norms` has left.

fn weights_at(index: u32) -> vec4f {
    if WEIGHTED {
        return l1_weights[index];
    }
    return vec4f(1.0);
}

fn shrink_at(index: u32, u: vec4f) -> Halves {
    var of_group = 1.0;
    if GROUPED {
        let energy = groups[index / params.volume / params.quads * params.volume + index % params.volume];
        of_group = max(0.0, 1.0 - params.group * params.penalty.z / sqrt(max(energy, 1e-30)));
    }
    return shrink(u, params.penalty, weights_at(index), of_group);
}
