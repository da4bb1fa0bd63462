// The sums over the codes that the solver reads, for `reduce.wgsl`.

#include "quad_sums.wgsl"
#include "shrinkage.wgsl"

alias Sums = QuadSums;

fn merge(a: Sums, b: Sums) -> Sums {
    return Sums(
        a.multipliers + b.multipliers,
        a.energy + b.energy,
        a.dual_energy + b.dual_energy,
        a.change + b.change,
        max(a.largest, b.largest),
        a.nonzeros + b.nonzeros,
    );
}

// The terms of one position.
fn sums_of(shrinkage: Shrinkage, rho: f32) -> Sums {
    let z = rho * shrinkage.shrunk;
    let u = abs(shrinkage.theta + shrinkage.shrunk);
    let largest = max(max(u.x, u.y), max(u.z, u.w));
    let nonzeros = dot(vec4f(z != vec4f()), vec4f(1.0));
    return Sums(shrinkage.theta * z, z * z, dot(shrinkage.theta, shrinkage.theta), 0.0, largest, nonzeros);
}
