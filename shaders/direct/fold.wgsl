// The adjoint of `unfold`: adds up the copies of each sample, which makes a convolution circular.
// out = of_data·x + of_sum·that sum. One sample of a pair of examples per invocation.

struct Params {
    size: vec3u,
    origin: vec3u,
    halo: vec3u,
    examples: u32,
    of_data: f32,
    of_sum: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Axes (example, channel, t, y, x).
@group(0) @binding(1) var<storage, read> unfolded: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> output: array<vec2f>;

fn copies(plane: u32, first: vec3u) -> f32 {
    let halo = params.halo;
    var sum = 0.0;
    if HELIX {
        for (var at = first.z; at < (halo.y + 1u) * COLUMNS; at += params.size.z) {
            let index = (plane * halo.y + at / COLUMNS) * halo.z + at % COLUMNS;
            if at < halo.y * COLUMNS {
                sum += unfolded[index];
            }
            if at >= COLUMNS {
                sum += unfolded[index + COLUMNS - halo.z];
            }
        }
        return sum;
    }
    for (var t = first.x; t < halo.x; t += params.size.x) {
        for (var y = first.y; y < halo.y; y += params.size.y) {
            for (var x = first.z; x < halo.z; x += params.size.z) {
                sum += unfolded[((plane * halo.x + t) * halo.y + y) * halo.z + x];
            }
        }
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    let plane = index / (params.size.x * params.size.y * params.size.z);
    let example = plane / CHANNELS * 2u;
    if example >= params.examples {
        return;
    }
    let shifted = coordinates(index, params.size) + params.origin;
    let first = select(shifted, shifted - params.size, shifted >= params.size);
    var value = vec2f(copies(example * CHANNELS + plane % CHANNELS, first), 0.0);
    if example + 1u < params.examples {
        value.y = copies((example + 1u) * CHANNELS + plane % CHANNELS, first);
    }
    value *= params.of_sum;
    if params.of_data != 0.0 {
        value += params.of_data * data[index];
    }
    output[index] = value;
}
