// The arrays of the components, which have axes (example, channel, position). A real sample is a complex one whose
// imaginary part is zero. The kernel must declare `params` with the fields used here, `weights`, `state`, and `residual`,
// which is the coder's own vector and has the coder's layout.

#include "common.wgsl"

// The index in the coder's vectors of a sample's real part, and the distance to its imaginary part.
fn coder_index(index: u32) -> vec2u {
    let plane = index / params.volume;
    let position = index % params.volume;
    if PLANAR {
        return vec2u(2u * (PARTS * plane * params.volume + position), 2u * params.volume);
    }
    let pixel = plane / CHANNELS * params.volume + position;
    return vec2u(params.start + PARTS * (pixel * CHANNELS + plane % CHANNELS), 1u);
}

// m + w²e, which is w² times what is left of the sample without its outlier.
fn unclipped(index: u32) -> vec2f {
    let at = coder_index(index);
    let weight = weights[index];
    let value = vec2f(residual[at.x], select(0.0, residual[at.x + (PARTS - 1u) * at.y], PARTS == 2u));
    // The working set holds w·r, and ADMM a multiple of λ.
    return select(weight, params.scale, PLANAR) * value + weight * weight * state[index].zw;
}

// Limits the modulus to γ.
fn clip(value: vec2f) -> vec2f {
    if PARTS == 1u {
        return clamp(value, vec2f(-params.bound), vec2f(params.bound));
    }
    let size = length(value);
    return select(value, value * (params.bound / max(size, params.bound)), size > params.bound);
}
