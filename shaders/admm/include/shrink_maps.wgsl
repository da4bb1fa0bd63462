// `shrink` for an element of an array with axes (example, quad, position). The kernel must declare `params` with
// `penalty`, `group`, `volume` and `quads`. With WEIGHTED, `l1_weights` must have the same axes as the array. With JOINT,
// `joints` must hold the output of `joint_norms`, and with GROUPED, `groups` must hold that of `group_norms`. A *set* is
// JOINED consecutive examples.

#include "shrinkage.wgsl"

fn weights_at(index: u32) -> vec4f {
    if WEIGHTED {
        return l1_weights[index];
    }
    return vec4f(1.0);
}

fn scaled_shrinkage(u: vec4f, factors: vec4f) -> Shrinkage {
    return Shrinkage(u - factors * u, factors * u);
}

// The shrinkage without the joint penalty.
fn shrink_moduli(index: u32, u: vec4f, scale: f32) -> Shrinkage {
    if COMPLEX {
        let kept = kept_fractions(squared_moduli(u), params.penalty.beta * weights_at(index));
        return scaled_shrinkage(u, params.penalty.damping * scale * kept);
    }
    return shrink(u, params.penalty, weights_at(index), scale);
}

// The shrinkage, given the group penalty's factor.
fn shrink_blocks(index: u32, u: vec4f, group_scale: f32) -> Shrinkage {
    let alone = shrink_moduli(index, u, group_scale);
    if JOINT {
        let elements = params.quads * params.volume;
        let squares = joints[index / elements / JOINED * elements + index % elements];
        let shrunk = alone.shrunk * kept_fractions(squares, vec4f(params.penalty.joint * params.penalty.damping));
        return Shrinkage(u - shrunk, shrunk);
    }
    return alone;
}

fn shrink_at(index: u32, u: vec4f) -> Shrinkage {
    var group_scale = 1.0;
    if GROUPED {
        let energy = groups[index / params.volume / params.quads / JOINED * params.volume + index % params.volume];
        group_scale = max(0.0, 1.0 - params.group * params.penalty.damping / sqrt(max(energy, 1e-30)));
    }
    return shrink_blocks(index, u, group_scale);
}
