// The ℓ1 weights. The kernel must declare `l1_weights`. With CODE_WEIGHTS, that array has axes (tile, position, quad).
// Otherwise it has one element for each quad.

#include "lists.wgsl"

fn quad_weights(list: u32, quad: u32, position: u32) -> vec4f {
    return l1_weights[select(0u, (list * POSITIONS + position) * QUADS, CODE_WEIGHTS) + quad];
}

fn entry_weight(list: u32, key: u32) -> f32 {
    return dot(quad_weights(list, filter_of(key) / 4u, position_of(key)), vec4f(is_filter_of(key)));
}
