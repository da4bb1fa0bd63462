// A sum over the workgroup, with subgroup operations of any size. Every invocation must call `group_sum`, and gets the
// same result.

struct Subgroup {
    @builtin(subgroup_id) index: u32,
    @builtin(num_subgroups) count: u32,
    @builtin(subgroup_invocation_id) lane: u32,
    @builtin(subgroup_size) size: u32,
}

// No subgroup has fewer than four invocations.
const MAX_SUBGROUPS = GROUP / 4u;

// Consecutive calls use different halves, so one barrier for each call is enough.
var<workgroup> subgroup_sums: array<f32, 2u * MAX_SUBGROUPS>;
var<private> half_start: u32;

fn group_sum(local: u32, subgroup: Subgroup, term: f32) -> f32 {
    let sum = subgroupAdd(term);
    if ONE_SUBGROUP || subgroup.count == 1u {
        return sum;
    }
    half_start = MAX_SUBGROUPS - half_start;
    if subgroup.lane == 0u {
        subgroup_sums[half_start + subgroup.index] = sum;
    }
    workgroupBarrier();
    var partial = 0.0;
    var index = subgroup.lane;
    loop {
        partial += select(0.0, subgroup_sums[half_start + min(index, subgroup.count - 1u)], index < subgroup.count);
        index += subgroup.size;
        if index - subgroup.lane >= subgroup.count {
            break;
        }
    }
    return subgroupAdd(partial);
}
