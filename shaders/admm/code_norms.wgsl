// Partial sums of the norms of z and θ, for `total`. Each workgroup owns the partial sum for one tile of one quad of
// one example.

#include "code_sums.wgsl"
#include "common.wgsl"
#include "reduce.wgsl"
#include "shrink_maps.wgsl"

struct Params {
    // The index of this dispatch's first partial sum, and the distance between the partial sums of two quads.
    start: u32,
    quad_stride: u32,
    // 1 to measure the change since `earlier`.
    compare: u32,
    @align(16) penalty: Penalty,
    group: f32,
    volume: u32,
    quads: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> state: array<Element>;
@group(0) @binding(2) var<storage, read> earlier: array<Element>;
@group(0) @binding(3) var<storage, read_write> partial_sums: array<Sums>;
@group(0) @binding(4) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(5) var<storage, read> groups: array<f32>;
@group(0) @binding(6) var<storage, read> joints: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let tiles = (params.volume + TILE - 1u) / TILE;
    let tile = group_index(id) % tiles;
    let plane = group_index(id) / tiles;
    let example = plane / params.quads;
    var sums: Sums;
    for (var at = tile * TILE + id.local; at < min((tile + 1u) * TILE, params.volume); at += GROUP) {
        let index = plane * params.volume + at;
        let shrinkage = shrink_at(index, state[index]);
        sums = merge(sums, sums_of(shrinkage, params.penalty.rho));
        if COMPLEX {
            let squares = squared_moduli(state[index]);
            sums.largest = max(sums.largest, sqrt(max(squares.x, squares.z)));
        }
        if params.compare == 1u {
            let change = params.penalty.rho * (shrinkage.shrunk - shrink_at(index, earlier[index]).shrunk);
            sums.change += dot(change, change);
        }
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        partial_sums[params.start + plane % params.quads * params.quad_stride + example * tiles + tile] = sums;
    }
}
