// Independent chains of multiply-adds, whose rate is the upper bound for every kernel's arithmetic. Each invocation
// owns one result and writes it, so that the compiler cannot remove the work.

#include "common.wgsl"

struct Params {
    count: u32,
    rounds: u32,
    factor: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read_write> output: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    var chains: array<vec4f, CHAINS>;
    for (var i = 0u; i < CHAINS; i++) { // unrolled
        chains[i] = vec4f(vec4u(0u, 1u, 2u, 3u) + id.local + 4u * i);
    }
    let factor = vec4f(params.factor);
    for (var round = 0u; round < params.rounds; round++) {
        for (var link = 0u; link < LINKS; link++) { // unrolled
            for (var i = 0u; i < CHAINS; i++) { // unrolled
                chains[i] = fma(chains[i], factor, factor);
            }
        }
    }
    var sum = vec4f();
    for (var i = 0u; i < CHAINS; i++) { // unrolled
        sum += chains[i];
    }
    if flat_index(id) < params.count {
        output[flat_index(id)] = sum;
    }
}
