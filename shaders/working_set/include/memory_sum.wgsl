// The `group_sum` of `subgroup_sum.wgsl` for an adapter without subgroups, in two levels through workgroup memory.

// A struct cannot be empty.
struct Subgroup {
    @builtin(local_invocation_id) unused: vec3u,
}

var<workgroup> lane_terms: array<f32, GROUP>;
var<workgroup> block_sums: array<f32, SUM_BLOCKS>;

fn group_sum(local: u32, subgroup: Subgroup, term: f32) -> f32 {
    lane_terms[local] = term;
    workgroupBarrier();
    if local < SUM_BLOCKS {
        var sum = 0.0;
        for (var i = 0u; i < SUM_BLOCK; i++) { // unrolled
            sum += lane_terms[i * SUM_BLOCKS + local];
        }
        block_sums[local] = sum;
    }
    workgroupBarrier();
    var total = 0.0;
    for (var i = 0u; i < SUM_BLOCKS; i++) { // unrolled
        total += block_sums[i];
    }
    return total;
}
