// output = data_scale·data + the sum of the layers of `convolve_codes`. Each invocation owns one pair of samples.

#include "common.wgsl"

struct Params {
    count: u32,
    data_scale: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> data: array<vec2f>;
@group(0) @binding(2) var<storage, read> layers: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> output: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index < params.count {
        var sum = vec2f();
        for (var layer = 0u; layer < LAYERS; layer++) { // unrolled
            sum += layers[layer * params.count + index];
        }
        output[index] = params.data_scale * data[index] + sum;
    }
}
