// A prefix sum over the invocations of a small workgroup. Every invocation must call `prefix_sum`.

struct PrefixSum {
    // The sum over the invocations before this one.
    before: u32,
    total: u32,
}

var<workgroup> terms: array<u32, GROUP>;

fn prefix_sum(local: u32, term: u32) -> PrefixSum {
    terms[local] = term;
    workgroupBarrier();
    var sum: PrefixSum;
    for (var i = 0u; i < GROUP; i++) { // unrolled
        let other = terms[i];
        sum.before += select(0u, other, i < local);
        sum.total += other;
    }
    workgroupBarrier();
    return sum;
}
