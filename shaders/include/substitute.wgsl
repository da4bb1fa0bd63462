// y ← (L Lᴴ)⁻¹ y, with the Cholesky factor L that the kernel's `factors` hold at frequency `f`.

#include "common.wgsl"
#include "triangle.wgsl"

var<private> y: array<vec2f, CHANNELS>;

fn substitute(f: u32) {
    for (var row = 0u; row < CHANNELS; row++) {
        var rest = y[row];
        for (var column = 0u; column < row; column++) {
            rest -= times(y[column], factors[entry(row, column, f)]);
        }
        y[row] = rest * factors[entry(row, row, f)].x;
    }
    for (var done = 0u; done < CHANNELS; done++) {
        let row = CHANNELS - 1u - done;
        var rest = y[row];
        for (var below = row + 1u; below < CHANNELS; below++) {
            rest -= times(y[below], conjugate(factors[entry(below, row, f)]));
        }
        y[row] = rest * factors[entry(row, row, f)].x;
    }
}
