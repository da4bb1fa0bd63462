// Reads the size of a subgroup. Invocation 0 owns the result.

#include "common.wgsl"

struct Params {
    index: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read_write> sizes: array<u32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation, @builtin(subgroup_size) size: u32) {
    if flat_index(id) == 0u {
        sizes[params.index] = size;
    }
}
