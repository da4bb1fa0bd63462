// `shrink` for an element of an array with axes (example, quad, position). The kernel must declare `params` with
// `penalty`, `group`, `volume` and `quads`. With WEIGHTED, `l1_weights` must have the same axes as the array. With
// GROUPED, `groups` must hold the output of `group_norms`.

#include "shrinkage.wgsl"

fn weights_at(index: u32) -> vec4f {
    if WEIGHTED {
        return l1_weights[index];
    }
    return vec4f(1.0);
}

fn shrink_at(index: u32, u: vec4f) -> Shrinkage {
    var group_scale = 1.0;
    if GROUPED {
        let energy = groups[index / params.volume / params.quads * params.volume + index % params.volume];
        group_scale = max(0.0, 1.0 - params.group * params.penalty.damping / sqrt(max(energy, 1e-30)));
    }
    return shrink(u, params.penalty, weights_at(index), group_scale);
}
