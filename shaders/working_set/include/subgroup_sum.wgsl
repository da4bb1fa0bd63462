// A sum over the workgroup, with subgroup operations. It is fastest with SUBGROUPS subgroups, and right with any number
// of them, full or not. Every invocation must call `group_sum`, and gets the same result. The kernel must declare the
// type `Terms`.

struct Workgroup {
    @builtin(workgroup_id) id: vec3u,
    @builtin(num_subgroups) subgroups: u32,
}

struct Lane {
    @builtin(local_invocation_index) index: u32,
    @builtin(subgroup_id) subgroup: u32,
}

// WGSL has no subgroups of fewer than four invocations.
var<workgroup> subgroup_sums: array<Terms, GROUP / 4u>;

// There must be a barrier between two calls.
fn group_sum(group: Workgroup, lane: Lane, terms: Terms) -> Terms {
    var total = subgroupAdd(terms);
    if group.subgroups > 1u {
        if lane.index == subgroupBroadcastFirst(lane.index) {
            subgroup_sums[lane.subgroup] = total;
        }
        workgroupBarrier();
        var sums: array<Terms, SUBGROUPS>;
        for (var i = 0u; i < SUBGROUPS; i++) { // unrolled
            sums[i] = subgroup_sums[i];
        }
        total = sums[0];
        for (var i = 1u; i < SUBGROUPS; i++) { // unrolled
            total += select(Terms(), sums[i], i < group.subgroups);
        }
        for (var i = SUBGROUPS; i < group.subgroups; i++) {
            total += subgroup_sums[i];
        }
    }
    return total;
}

fn is_as_planned(group: Workgroup) -> bool {
    return group.subgroups == SUBGROUPS;
}

fn as_planned(group: Workgroup) -> Workgroup {
    return Workgroup(group.id, SUBGROUPS);
}
