// Each tile has a list of codes, sorted by filter and then by position. The kernel must declare `starts`, with the
// slot at which each filter begins in each list, and `params.tiles`, the number of lists.

#include "tile.wgsl"

struct Entry {
    // filter·MAX_POSITIONS + position.
    key: u32,
    value: f32,
    // The value when the codes were last extrapolated.
    previous: f32,
}

// A list's last start is its length.
const STARTS = 4u * QUADS + 1u;

// The lists are interleaved in pages, so that short lists fill only the beginning of their buffer.
fn entry_index(list: u32, slot: u32) -> u32 {
    return (slot / PAGE * params.tiles + list) * PAGE + slot % PAGE;
}

fn first_slot(list: u32, k: u32) -> u32 {
    return starts[list * STARTS + k];
}

fn list_length(list: u32) -> u32 {
    return first_slot(list, STARTS - 1u);
}

fn filter_of(key: u32) -> u32 {
    return key / MAX_POSITIONS;
}

fn position_of(key: u32) -> u32 {
    return key % MAX_POSITIONS;
}

fn point_of(key: u32) -> vec3u {
    return coordinates(position_of(key), TILE_EXTENTS);
}

// The slot of the imaginary part of a code, given the slot and the key of its real part. The two filters of a complex one
// have entries at the same positions, and so do the lists of a set.
fn imaginary_slot(list: u32, slot: u32, key: u32) -> u32 {
    return slot + first_slot(list, filter_of(key) + 1u) - first_slot(list, filter_of(key));
}

// True for a key's filter among the four of its quad.
fn is_filter_of(key: u32) -> vec4<bool> {
    return FOUR == vec4u(filter_of(key) % 4u);
}
