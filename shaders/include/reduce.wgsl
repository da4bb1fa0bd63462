// Merges one `Sums` from each invocation as a tree, in a fixed order. Invocation 0 has the result.
// Every invocation of the workgroup must call it.

var<workgroup> tree: array<Sums, GROUP>;

fn reduce(local: u32, own: Sums) -> Sums {
    var sums = own;
    for (var half = GROUP / 2u; half > 0u; half /= 2u) {
        // The upper half hands over in cells that no later round writes.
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
