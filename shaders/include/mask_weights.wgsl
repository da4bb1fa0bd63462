// The mask w at four samples. The kernel must declare `mask`, which is read only if the problem is MASKED.

fn mask_weights(indices: vec4u) -> vec4f {
    if MASKED {
        return vec4f(mask[indices.x], mask[indices.y], mask[indices.z], mask[indices.w]);
    }
    return vec4f(1.0);
}
