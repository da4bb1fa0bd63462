// Merges the shares of all batches: every sum over signals ends here. One output per workgroup.

struct Params {
    outputs: u32,
    // The shares of each output, and where the outputs start.
    count: u32,
    start: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> shares: array<Sums>;
@group(0) @binding(2) var<storage, read_write> totals: array<Sums>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let output = group_index(id);
    if output >= params.outputs {
        return;
    }
    var sums: Sums;
    for (var share = id.local; share < params.count; share += GROUP) {
        sums = merge(sums, shares[output * params.count + share]);
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        totals[params.start + output] = sums;
    }
}
