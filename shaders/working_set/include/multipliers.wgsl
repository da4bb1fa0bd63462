// −θ·z of an entry. The kernel must declare `params.penalty`, and `norms` with the output of `block_norms`.

#include "l1_weights.wgsl"
#include "shrinkage.wgsl"

fn multiplier_of(list: u32, slot: u32, entry: Entry) -> f32 {
    let weight = entry_weight(list, entry.key);
    if BLOCKS_SHRINK {
        let inverses = inverseSqrt(max(norms[entry_index(list, slot)], vec2f(1e-30)));
        return (dot(vec2f(params.penalty.beta * weight, params.penalty.joint), inverses) + params.penalty.l2) * entry.value * entry.value;
    }
    return multiplier(entry.value, params.penalty, weight);
}
