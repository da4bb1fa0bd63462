// The `group_sum` of `subgroup_sum.wgsl` for an adapter without subgroups, in two levels through workgroup memory.

#include "lanes.wgsl"

var<workgroup> lane_terms: array<Terms, GROUP>;
var<workgroup> block_sums: array<Terms, SUM_BLOCKS>;

fn group_sum(group: Workgroup, lane: Lane, terms: Terms) -> Terms {
    lane_terms[lane.index] = terms;
    workgroupBarrier();
    if lane.index < SUM_BLOCKS {
        var sum = Terms();
        for (var i = 0u; i < SUM_BLOCK; i++) { // unrolled
            sum += lane_terms[i * SUM_BLOCKS + lane.index];
        }
        block_sums[lane.index] = sum;
    }
    workgroupBarrier();
    var total = Terms();
    for (var i = 0u; i < SUM_BLOCKS; i++) { // unrolled
        total += block_sums[i];
    }
    return total;
}

fn is_as_planned(group: Workgroup) -> bool {
    return true;
}

fn as_planned(group: Workgroup) -> Workgroup {
    return group;
}
