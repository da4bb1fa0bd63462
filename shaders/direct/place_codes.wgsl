// u ← scale·z at the listed codes. A workgroup owns one tile's u.

#include "lists.wgsl"

struct Params {
    tiles: u32,
    scale: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> starts: array<u32>;
@group(0) @binding(2) var<storage, read> entries: array<Entry>;
// u, with axes (tile, position, filter).
@group(0) @binding(3) var<storage, read_write> state: array<f32>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = group_index(id);
    if list >= params.tiles {
        return;
    }
    for (var slot = id.local; slot < list_length(list); slot += GROUP) {
        let entry = entries[entry_index(list, slot)];
        state[(list * POSITIONS + position_of(entry.key)) * 4u * QUADS + filter_of(entry.key)] = params.scale * entry.value;
    }
}
