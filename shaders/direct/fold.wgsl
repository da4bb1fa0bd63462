// Adds up the blocks of `convolve_codes` and the copies of each sample in the halo, which makes the convolution
// circular. output = data_scale·x + sum_scale·(that sum). Each invocation owns one element.

#include "common.wgsl"
#include "window.wgsl"

struct Params {
    size: vec3u,
    filter_size: vec3u,
    // The number of frames and of rows in the halo, and of blocks in a row.
    halo: vec3u,
    examples: u32,
    count: u32,
    data_scale: f32,
    sum_scale: f32,
    // 1 to add to the sum of earlier filters in `output`.
    accumulate: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var blocks: texture_storage_2d<rgba32float, read>;
@group(0) @binding(2) var<storage, read> data: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> output: array<vec2f>;

// The value of a block at x samples after the block's start, in row y. With ONE_AXIS, each row is a block.
fn block_value(plane: u32, chunk: u32, block: u32, x: u32, y: u32) -> f32 {
    let halo = params.halo;
    if block >= select(halo.z, halo.y, ONE_AXIS) || x >= BLOCK + 4u * CHUNK_TEXELS {
        return 0.0;
    }
    let position = block_texel(plane, chunk, select(block, 0u, ONE_AXIS), halo.z, x / 4u, select(y, block, ONE_AXIS), halo.y);
    return component(textureLoad(blocks, position), x % 4u);
}

fn halo_value(plane: u32, at: vec3u) -> f32 {
    var sum = 0.0;
    for (var chunk = 0u; chunk < CHUNKS; chunk++) {
        // Before the first block, x and the block's index wrap round to large numbers.
        let x = at.z - chunk * CHUNK;
        let frame = plane * params.halo.x + at.x;
        sum += block_value(frame, chunk, x / BLOCK, x % BLOCK, at.y) + block_value(frame, chunk, x / BLOCK - 1u, x % BLOCK + BLOCK, at.y);
    }
    return sum;
}

// Sample `index` of a pair of examples.
fn folded(index: u32) -> vec2f {
    let plane = index / (params.size.x * params.size.y * params.size.z);
    let example = plane / CHANNELS * 2u;
    let shifted = coordinates(index, params.size) + params.filter_size / 2u;
    let first = select(shifted, shifted - params.size, shifted >= params.size);
    // A bit for each axis along which the halo holds the sample twice.
    let twice = dot(vec3u(first + 1u < params.filter_size), vec3u(1u, 2u, 4u));
    var value = vec2f();
    var copy = twice;
    loop {
        let at = first + ((vec3u(copy) >> vec3u(0u, 1u, 2u)) & vec3u(1u)) * params.size;
        value.x += halo_value(example * CHANNELS + plane % CHANNELS, at);
        if !HALVED && example + 1u < params.examples {
            value.y += halo_value((example + 1u) * CHANNELS + plane % CHANNELS, at);
        }
        continuing {
            copy = (copy - 1u) & twice;
            break if copy == twice;
        }
    }
    return value;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.count {
        return;
    }
    var value = folded(SIDES * index);
    if HALVED {
        value.y = folded(2u * index + 1u).x;
    }
    value *= params.sum_scale;
    if params.accumulate == 1u {
        value += output[index];
    } else if params.data_scale != 0.0 {
        value += params.data_scale * data[index];
    }
    output[index] = value;
}
