// One workgroup's share of the norms of z and θ: a tile of one quad of one
// example, written to its own place for `total`.

struct Params {
    examples: u32,
    // Where this dispatch's shares start, and the step from quad to quad.
    start: u32,
    quad_stride: u32,
    // 1 to measure the change since `earlier`.
    compare: u32,
    penalty: vec4f,
    group: f32,
    volume: u32,
    quads: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> state: array<Element>;
@group(0) @binding(2) var<storage, read> earlier: array<Element>;
@group(0) @binding(3) var<storage, read_write> shares: array<Sums>;
@group(0) @binding(4) var<storage, read> l1_weights: array<vec4f>;
@group(0) @binding(5) var<storage, read> groups: array<f32>;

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
        let index = plane * params.volume + at;
        let halves = shrink_at(index, state[index]);
        sums = merge(sums, sums_of(halves, params.penalty.y));
        if params.compare == 1u {
            let change = params.penalty.y * (halves.shrunk - shrink_at(index, earlier[index]).shrunk);
            sums.change += dot(change, change);
        }
    }
    sums = reduce(id.local, sums);
    if id.local == 0u {
        shares[params.start + plane % params.quads * params.quad_stride + example * tiles + tile] = sums;
    }
}
