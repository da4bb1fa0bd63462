// samples += scale·w·Z Sᵀd, for some tiles. A workgroup owns one tile's region. Either all tiles have one colour, or
// each colour has its own layer of `samples`, which `sum_layers` adds up.

#include "lanes.wgsl"
#include "walk.wgsl"

struct Params {
    tiles: u32,
    first_tile: u32,
    first_slot: u32,
    end_slot: u32,
    scale: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> entries: array<Entry>;
@group(0) @binding(4) var<storage, read> filters: array<vec4f>;
@group(0) @binding(5) var<storage, read> mask: array<f32>;
@group(0) @binding(6) var<storage, read_write> samples: array<f32>;

fn multiple(group: Workgroup, lane: Lane, numbers: vec4f, terms: vec2f) -> f32 {
    return numbers.x;
}

@compute @workgroup_size(GROUP)
fn main(group: Workgroup, lane: Lane) {
    let list = params.first_tile + workgroup_index(group.id);
    let tile = unpack_tile(tiles[list]);
    let end = min(list_length(list), params.end_slot);
    let replaces = LAYERED && params.first_slot == 0u;
    if end <= params.first_slot && !replaces {
        return;
    }
    let layer = select(0u, tile.layer, LAYERED);
    open_region(tile, lane.index, layer, replaces);
    for (var first = params.first_slot; first < end; first += RUN) {
        let entry = load_entry(list, first, end, lane.index);
        walk_run(group, lane, tile, entry.value != 0.0, entry.key, vec4f(params.scale * entry.value));
    }
    close_region(tile, lane.index, layer);
}
