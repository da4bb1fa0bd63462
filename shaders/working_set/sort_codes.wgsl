// Makes the codes that `move_codes` sent to a tile its list. A workgroup owns one list, and each code's rank is its own
// slot. The result does not depend on the order in which the codes arrived.

#include "lists.wgsl"

struct Params {
    tiles: u32,
    room: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> counts: array<u32>;
@group(0) @binding(2) var<storage, read> moved: array<vec2u>;
@group(0) @binding(3) var<storage, read_write> starts: array<u32>;
@group(0) @binding(4) var<storage, read_write> entries: array<Entry>;

var<workgroup> codes: array<vec2u, MAX_ROOM>;

// Of the codes with one key, the first gets the value of all, and the others get zero so that `extrapolate` drops them.
fn place(list: u32, index: u32, count: u32) {
    let key = codes[index].x;
    var rank = 0u;
    var twins = 0u;
    for (var other = 0u; other < count; other++) {
        rank += u32(codes[other].x < key);
        twins += u32(codes[other].x == key);
    }
    var value = bitcast<f32>(codes[index].y);
    if twins > 1u {
        // Only the lowest and the highest value are added, because a longer sum would depend on its order.
        var range = vec2f(value);
        var earlier = 0u;
        for (var other = 0u; other < count; other++) {
            if codes[other].x == key {
                range = vec2f(min(range.x, bitcast<f32>(codes[other].y)), max(range.y, bitcast<f32>(codes[other].y)));
                earlier += u32(other < index);
            }
        }
        value = select(0.0, range.x + range.y, earlier == 0u);
        rank += earlier;
    }
    entries[entry_index(list, rank)] = Entry(key, value, value);
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = group_index(id);
    // It is not known which codes of a full tile were lost. So that tile starts again, and the next scans refill it.
    let count = select(0u, counts[list], counts[list] <= params.room);
    for (var index = id.local; index < count; index += GROUP) {
        codes[index] = moved[list * params.room + index];
    }
    workgroupBarrier();
    for (var index = id.local; index < count; index += GROUP) {
        place(list, index, count);
    }
    for (var k = id.local; k < STARTS; k += GROUP) {
        var start = 0u;
        for (var other = 0u; other < count; other++) {
            start += u32(codes[other].x < k * MAX_POSITIONS);
        }
        starts[list * STARTS + k] = start;
    }
}
