// The functions of `block_values.wgsl` for codes that shrink alone, whose values are their correlations.

#include "correlation.wgsl"
#include "l1_weights.wgsl"

fn correlate_codes(group: u32, lane: u32, item: Item) -> vec4f {
    return correlate(group, lane, item);
}

fn bound_weights(item: Item, position: u32) -> vec4f {
    return quad_weights(item.list, item.quad, position);
}
