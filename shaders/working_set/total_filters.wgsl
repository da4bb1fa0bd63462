// Adds up the partial sums of `correlate_codes` into a filter vector. A workgroup owns OUTPUTS taps, and SHARES
// invocations divide the partial sums of each tap.

#include "tile.wgsl"

struct Params {
    filters: u32,
    partial_count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> partial_sums: array<f32>;
// Axes (quad, channel, t, y, x, filter of the quad).
@group(0) @binding(2) var<storage, read_write> output: array<f32>;

const OUTPUTS = GROUP / SHARES;

var<workgroup> shares: array<f32, GROUP>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = group_index(id) * OUTPUTS + id.local % OUTPUTS;
    let k = index / TAPS;
    // The filters that pad the last quad stay zero.
    let count = select(0u, params.partial_count, k < params.filters);
    var sum = 0.0;
    for (var first = id.local / OUTPUTS; first < count; first += LOADS * SHARES) {
        for (var i = 0u; i < LOADS; i++) { // unrolled
            let partial = first + i * SHARES;
            sum += select(0.0, partial_sums[min(partial, count - 1u) * params.filters * TAPS + index], partial < count);
        }
    }
    shares[id.local] = sum;
    workgroupBarrier();
    if id.local < OUTPUTS && k < 4u * QUADS {
        for (var i = 1u; i < SHARES; i++) { // unrolled
            sum += shares[i * OUTPUTS + id.local];
        }
        output[(k / 4u * TAPS + planar_tap(index % TAPS)) * 4u + k % 4u] = sum;
    }
}
