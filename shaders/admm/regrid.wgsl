// Moves real planes between a signal's size and a larger grid, on which a convolution with a filter does not wrap
// round. `up` repeats the signal periodically on the grid. `down` is the adjoint, which adds the overhang back into
// the signal. The convolution is therefore circular at the signal's size. Each invocation owns one output.

#include "common.wgsl"

struct Params {
    size: vec3u,
    grid: vec3u,
    // The number of elements at the end of each axis of the grid that stand for negative positions.
    lead: vec3u,
    outputs: u32,
    scale: f32,
    down: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> source: array<vec2f>;
@group(0) @binding(2) var<storage, read_write> output: array<vec2f>;

fn sample(plane: u32, at: vec3u, size: vec3u) -> f32 {
    return source[((plane * size.x + at.x) * size.y + at.y) * size.z + at.z].x;
}

fn up(index: u32) -> f32 {
    let at = coordinates(index, params.grid);
    let wrapped = select(at, at + params.size - params.grid, at >= params.grid - params.lead) % params.size;
    return sample(index / (params.grid.x * params.grid.y * params.grid.z), wrapped, params.size);
}

fn down(index: u32) -> f32 {
    let plane = index / (params.size.x * params.size.y * params.size.z);
    // Positions count from −lead here, and the copies of a sample are `size` apart.
    let first = (coordinates(index, params.size) + params.lead) % params.size;
    var sum = 0.0;
    for (var t = first.x; t < params.grid.x; t += params.size.x) {
        for (var y = first.y; y < params.grid.y; y += params.size.y) {
            for (var x = first.z; x < params.grid.z; x += params.size.z) {
                let at = vec3u(t, y, x);
                sum += sample(plane, select(at, at + params.grid, at < params.lead) - params.lead, params.grid);
            }
        }
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.outputs {
        return;
    }
    if params.down == 1u {
        output[index] = vec2f(params.scale * down(index), 0.0);
    } else {
        output[index] = vec2f(params.scale * up(index), 0.0);
    }
}
