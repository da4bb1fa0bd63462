// Merges one `Sums` from each invocation as a tree, in a fixed order. Invocation 0 gets the result. Every invocation
// of the workgroup must call `reduce`. The kernel must declare or include `Sums` and `merge`.

var<workgroup> tree: array<Sums, GROUP>;

fn reduce(local: u32, initial: Sums) -> Sums {
    var sums = initial;
    for (var half = GROUP / 2u; half > 0u; half /= 2u) {
        // The upper half writes its sums to cells that no later round writes.
        if local >= half && local < 2u * half {
            tree[local] = sums;
        }
        workgroupBarrier();
        if local < half {
            sums = merge(sums, tree[local + half]);
        }
    }
    return sums;
}
