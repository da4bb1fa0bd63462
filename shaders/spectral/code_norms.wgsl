// One workgroup's share of the norms of z = −ρ·soft(u) and θ = clip(u): a tile of one quad of one
// example, written to its own place for `total`.

struct Params {
    volume: u32,
    quads: u32,
    examples: u32,
    // Where this dispatch's shares start, and the step from quad to quad.
    start: u32,
    quad_stride: u32,
    beta: f32,
    rho: f32,
    // 1 to measure the change since `earlier`.
    compare: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> state: array<Element>;
@group(0) @binding(2) var<storage, read> earlier: array<Element>;
@group(0) @binding(3) var<storage, read_write> shares: array<Sums>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let tiles = (params.volume + TILE - 1u) / TILE;
    let tile = group_index(id) % tiles;
    let plane = group_index(id) / tiles;
    let example = plane / params.quads;
    if example >= params.examples {
        return;
    }
    var sums: Sums;
    for (var at = tile * TILE + id.local; at < min((tile + 1u) * TILE, params.volume); at += GROUP) {
        let u = state[plane * params.volume + at];
        sums = merge(sums, sums_of(u, params.beta, params.rho));
        if params.compare == 1u {
            let change = params.rho * (shrink(u, params.beta) - shrink(earlier[plane * params.volume + at], params.beta));
            sums.change += dot(change, change);
        }
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        shares[params.start + plane % params.quads * params.quad_stride + example * tiles + tile] = sums;
    }
}
