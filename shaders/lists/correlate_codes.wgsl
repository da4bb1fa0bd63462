// Partial sums of S Zᵀ(w·samples), for `total_filters`. An invocation owns one part of one filter in one partial sum.
// The tiles are dealt out to the partial sums in turn.

#include "filter_parts.wgsl"
#include "lists.wgsl"
#include "weighted_samples.wgsl"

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
@group(0) @binding(6) var<storage, read_write> partial_sums: array<vec4f>;

// A place among one filter's entries in the lists of one partial sum.
struct Cursor {
    list: u32,
    next_list: u32,
    slot: u32,
    end: u32,
}

// Returns the next nonzero code of filter k, or a zero entry if there is none.
fn next_code(cursor: ptr<function, Cursor>, k: u32) -> Entry {
    var at = *cursor;
    var entry: Entry;
    loop {
        if at.slot == at.end && at.next_list < params.end_tile {
            at = Cursor(at.next_list, at.next_list + params.partial_count, first_slot(at.next_list, k), first_slot(at.next_list, k + 1u));
        }
        if at.slot < at.end {
            entry = entries[entry_index(at.list, at.slot)];
            at.slot++;
        }
        if entry.value != 0.0 || (at.slot == at.end && at.next_list >= params.end_tile) {
            break;
        }
    }
    *cursor = at;
    return entry;
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let part = flat_index(id) % PARTS;
    let output = flat_index(id) / PARTS;
    let k = output % params.filters;
    let partial = output / params.filters;
    if partial >= params.partial_count {
        return;
    }
    var sums: array<vec4f, PART_VECTORS>;
    var cursor = Cursor(0u, params.first_tile + partial, 0u, 0u);
    // Neighbouring invocations with different filters look for their next codes separately, and then load together.
    var entry = next_code(&cursor, k);
    loop {
        let tile = unpack_tile(tiles[cursor.list]);
        let corner = point_of(entry.key);
        for (var i = 0u; i < PART_VECTORS; i++) { // unrolled
            let vector = coordinates(i * PARTS + part, vec3u(FILTER_FRAMES, FILTER_ROWS, TAP_ROW_VECTORS));
            let floats = 4u * vector.z + FOUR;
            let indices = sample_indices(tile, corner.xy + vector.xy, corner.z + floats / CHANNELS, floats % CHANNELS);
            sums[i] += entry.value * weighted_samples(indices);
        }
        entry = next_code(&cursor, k);
        if entry.value == 0.0 {
            break;
        }
    }
    for (var i = 0u; i < PART_VECTORS; i++) { // unrolled
        let index = output * TAP_VECTORS + i * PARTS + part;
        if i * PARTS + part < TAP_VECTORS {
            partial_sums[index] = sums[i] + select(vec4f(), partial_sums[index], params.accumulate == 1u);
        }
    }
}
