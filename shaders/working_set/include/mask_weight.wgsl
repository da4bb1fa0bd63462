// The mask w at one sample. The kernel must declare `mask`, which is read only if the problem is MASKED.

fn mask_weight(index: u32) -> f32 {
    if MASKED {
        return mask[index];
    }
    return 1.0;
}
