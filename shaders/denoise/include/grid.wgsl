// A grid of overlapping blocks of DEPTH × HEIGHT × WIDTH samples, as `Grid` describes it, and the sums of their changes.

struct Params {
    plane: vec3u,
    channels: u32,
    steps: vec3u,
    noise_fraction: f32,
    phases: vec3u,
    relaxation: f32,
    counts: vec3u,
}

@group(0) @binding(0) var<uniform> params: Params;

const SIZE = vec3u(DEPTH, HEIGHT, WIDTH);
// This stands in a stack that has too few blocks.
const NO_BLOCK = 0xffffffffu;

fn volume(size: vec3u) -> u32 {
    return size.x * size.y * size.z;
}

fn plane_index(at: vec3u) -> u32 {
    return (at.x * params.plane.y + at.y) * params.plane.z + at.z;
}

fn corner_of(block: vec3u) -> vec3u {
    return min(max(block * params.steps, params.phases) - params.phases, params.plane - SIZE);
}

// The offset of a block's row from its corner.
fn row_offset(row: u32) -> u32 {
    return plane_index(vec3u(row / HEIGHT, row % HEIGHT, 0u));
}

// Integer sums do not depend on their order.
fn fixed_point(value: f32) -> i32 {
    return i32(round(clamp(value * f32(FIXED_POINT), -1e9, 1e9)));
}
