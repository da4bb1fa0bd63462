// guide += relaxation · Σ weight·change / Σ weight, over the blocks that cover each sample. The changes become 0.
//
// A block's weight lies at its corner. An invocation sums the corners of one column, and all but the first WIDTH − 1 own
// a sample. No block wraps around the end of a row, so the weights just before a row's start are 0.

#include "common.wgsl"
#include "grid.wgsl"

@group(0) @binding(1) var<storage, read> weights: array<i32>;
@group(0) @binding(2) var<storage, read_write> changes: array<i32>;
@group(0) @binding(3) var<storage, read_write> guide: array<f32>;

var<workgroup> columns: array<f32, GROUP>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let samples = params.channels * volume(params.plane);
    // An index before the first sample wraps around to a large one.
    let index = workgroup_index(group) * (GROUP - WIDTH + 1u) + lane - (WIDTH - 1u);
    var sum = 0.0;
    for (var row = 0u; row < ROWS; row++) { // unrolled
        let corner = index - row_offset(row);
        sum += f32(select(0, weights[min(corner, samples - 1u)], corner < samples));
    }
    columns[lane] = sum;
    workgroupBarrier();
    if lane >= WIDTH - 1u && index < samples {
        var total = 0.0;
        for (var x = 0u; x < WIDTH; x++) { // unrolled
            total += columns[lane - x];
        }
        guide[index] += params.relaxation * f32(changes[index]) / total;
        changes[index] = 0;
    }
}
