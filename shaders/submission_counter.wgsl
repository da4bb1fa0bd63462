// Counts the submissions that the device has really run, because a driver may report killed work as done. Every
// submission ends with this kernel, and the host checks the count at every read. Invocation 0 owns the count.

#include "common.wgsl"

struct Params {
    step: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read_write> count: array<u32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    if flat_index(id) == 0u {
        count[0] += params.step;
    }
}
