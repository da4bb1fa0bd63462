// Counts the submissions that the device has really run. Each ends with this, and the host checks
// the count whenever it reads: a driver may report work that it killed as done.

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
