// Sends each nonzero code to the tile in which it lies after its filter has been shifted or merged. An invocation owns
// the slots that it draws from the counts. They are in no fixed order, and `sort_codes` orders them.

#include "lists.wgsl"

struct Params {
    tiles: u32,
    // The most codes that a tile can receive.
    room: u32,
}

struct Move {
    offset: vec3i,
    receiver: u32,
    factor: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> entries: array<Entry>;
// For each tile and each axis, the tile before and the tile after.
@group(0) @binding(4) var<storage, read> neighbours: array<vec2u>;
@group(0) @binding(5) var<storage, read> moves: array<Move>;
@group(0) @binding(6) var<storage, read_write> counts: array<atomic<u32>>;
// The key and the bits of the value, with axes (tile, slot).
@group(0) @binding(7) var<storage, read_write> moved: array<vec2u>;

fn extent_of(list: u32, axis: u32) -> i32 {
    return i32(unpack_tile(tiles[list]).extents[axis]);
}

fn send(source: u32, entry: Entry) {
    let change = moves[filter_of(entry.key)];
    let value = change.factor * entry.value;
    var list = source;
    var at = vec3i(point_of(entry.key)) + change.offset;
    for (var axis = 0u; axis < AXES; axis++) { // unrolled
        while at[axis] < 0 {
            list = neighbours[list * AXES + axis].x;
            at[axis] += extent_of(list, axis);
        }
        while at[axis] >= extent_of(list, axis) {
            at[axis] -= extent_of(list, axis);
            list = neighbours[list * AXES + axis].y;
        }
    }
    if value != 0.0 {
        let slot = atomicAdd(&counts[list], 1u);
        let position = dot(vec3u(at), vec3u(TILE_ROWS * TILE_COLUMNS, TILE_COLUMNS, 1u));
        if slot < params.room {
            moved[list * params.room + slot] = vec2u(change.receiver * MAX_POSITIONS + position, bitcast<u32>(value));
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = group_index(id);
    for (var slot = id.local; slot < list_length(list); slot += GROUP) {
        send(list, entries[entry_index(list, slot)]);
    }
}
