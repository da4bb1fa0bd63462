// Merges the partial sums of all batches. Every sum over signals ends in this kernel. Each workgroup owns one output.

#include "common.wgsl"
#include "reduce.wgsl"
#include "code_sums.wgsl" if CODE_SUMS
#include "scalar_sums.wgsl" if !CODE_SUMS

struct Params {
    // The number of partial sums for each output, and the index of the first output.
    count: u32,
    start: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> partial_sums: array<Sums>;
@group(0) @binding(2) var<storage, read_write> totals: array<Sums>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let output = group_index(id);
    var sums: Sums;
    for (var partial = id.local; partial < params.count; partial += GROUP) {
        sums = merge(sums, partial_sums[output * params.count + partial]);
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        totals[params.start + output] = sums;
    }
}
