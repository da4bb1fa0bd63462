// Partial sums of S Zᵀ(w·samples), for `total_filters`. An invocation owns one part of one filter in one partial sum.
// A part has PART_ROWS rows of one frame, and every COLUMN_PARTS-th sample of each. So neighbouring invocations read
// neighbouring samples. The tiles are dealt out to the partial sums in turn.

#include "lists.wgsl"
#include "mask_weight.wgsl"

struct Params {
    tiles: u32,
    first_tile: u32,
    end_tile: u32,
    filters: u32,
    partial_count: u32,
    // 1 to add to the partial sums, 0 to replace them.
    accumulate: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> entries: array<Entry>;
@group(0) @binding(4) var<storage, read> samples: array<f32>;
@group(0) @binding(5) var<storage, read> mask: array<f32>;
// Axes (partial sum, filter, t, y, x, channel).
@group(0) @binding(6) var<storage, read_write> partial_sums: array<f32>;

const PART_EXTENTS = vec3u(FILTER_FRAMES, ROW_PARTS, COLUMN_PARTS);
const FILTER_PARTS = FILTER_FRAMES * ROW_PARTS * COLUMN_PARTS;

var<private> sums: array<array<f32, PART_COLUMNS>, PART_ROWS>;

fn add_code(tile: Tile, entry: Entry, first_tap: vec3u) {
    let corner = point_of(entry.key) * TO_SAMPLES + first_tap;
    // A part may reach beyond the filter. Those sums are not stored, and their loads repeat the last sample.
    var indices: array<u32, PART_COLUMNS>;
    for (var column = 0u; column < PART_COLUMNS; column++) { // unrolled
        indices[column] = sample_index(tile, corner + vec3u(0u, 0u, min(column * COLUMN_PARTS, FILTER_SAMPLES.z - 1u - first_tap.z)));
    }
    // Some compilers keep the order of the source, so all loads come before any use.
    var values: array<array<vec2f, PART_COLUMNS>, PART_ROWS>;
    var offset = 0u;
    for (var row = 0u; row < PART_ROWS; row++) { // unrolled
        if row > 0u && ((ROW_PARTS - 1u) * PART_ROWS + row < FILTER_ROWS || first_tap.y + row < FILTER_ROWS) {
            offset += select(tile.strides.y, tile.strides.y + tile.jumps.y, tile.limits.y - corner.y == row);
        }
        for (var column = 0u; column < PART_COLUMNS; column++) { // unrolled
            values[row][column] = vec2f(mask_weight(indices[column] + offset), samples[indices[column] + offset]);
        }
    }
    for (var row = 0u; row < PART_ROWS; row++) { // unrolled
        for (var column = 0u; column < PART_COLUMNS; column++) { // unrolled
            sums[row][column] += entry.value * values[row][column].x * values[row][column].y;
        }
    }
}

// The list and the slot of the entry with this rank. For each list, `places` has its index, the difference between its
// slots and their ranks, and its first rank.
fn place_of(rank: u32, places: array<vec3u, LISTS>) -> vec2u {
    var found = places[0].xy;
    for (var i = 1u; i < LISTS; i++) { // unrolled
        found = select(found, places[i].xy, rank >= places[i].z);
    }
    return found + vec2u(0u, rank);
}

// Adds the codes of filter k in LISTS lists. A filter has about one entry in a list, so one loop takes the entries of all
// these lists, and neighbouring invocations then wait less for each other.
fn add_lists(first_list: u32, k: u32, first_tap: vec3u) {
    var slots: array<vec2u, LISTS>;
    for (var i = 0u; i < LISTS; i++) { // unrolled
        let list = min(first_list + i * params.partial_count, params.end_tile - 1u);
        slots[i] = vec2u(first_slot(list, k), first_slot(list, k + 1u));
    }
    var places: array<vec3u, LISTS>;
    var count = 0u;
    for (var i = 0u; i < LISTS; i++) { // unrolled
        let list = first_list + i * params.partial_count;
        places[i] = vec3u(list, slots[i].x - count, count);
        count += select(0u, slots[i].y - slots[i].x, list < params.end_tile);
    }
    if count == 0u {
        return;
    }
    var next = place_of(0u, places);
    var entry = entries[entry_index(next.x, next.y)];
    for (var rank = 1u; rank <= count; rank++) {
        let tile = unpack_tile(tiles[next.x]);
        let code = entry;
        next = place_of(min(rank, count - 1u), places);
        entry = entries[entry_index(next.x, next.y)];
        if code.value != 0.0 {
            add_code(tile, code, first_tap);
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    // A few neighbours have the same filter, so that they have about as many codes. The other filters of their tiles come
    // next, while the samples are still in the cache.
    let item = flat_index(id) / FILTER_PARTS;
    let k = item / NEIGHBOURS % params.filters;
    let partial = item / NEIGHBOURS / params.filters * NEIGHBOURS + item % NEIGHBOURS;
    let output = partial * params.filters + k;
    if partial >= params.partial_count {
        return;
    }
    let first_tap = coordinates(flat_index(id) % FILTER_PARTS, PART_EXTENTS) * vec3u(1u, PART_ROWS, 1u);
    for (var list = params.first_tile + partial; list < params.end_tile; list += LISTS * params.partial_count) {
        add_lists(list, k, first_tap);
    }
    for (var row = 0u; row < PART_ROWS; row++) { // unrolled
        for (var column = 0u; column < PART_COLUMNS; column++) { // unrolled
            let tap = first_tap + vec3u(0u, row, column * COLUMN_PARTS);
            let index = output * TAPS + (tap.x * FILTER_ROWS + tap.y) * FILTER_SAMPLES.z + tap.z;
            if all(tap < FILTER_SAMPLES) {
                if params.accumulate == 1u {
                    sums[row][column] += partial_sums[index];
                }
                partial_sums[index] = sums[row][column];
            }
        }
    }
}
