// w·samples at four samples. The kernel must declare `samples` and `mask`.

#include "mask_weights.wgsl"

fn weighted_samples(indices: vec4u) -> vec4f {
    return mask_weights(indices) * vec4f(samples[indices.x], samples[indices.y], samples[indices.z], samples[indices.w]);
}
