// Adds the strongest candidate of each cell of positions to a tile's list, with the value zero. A block is added whole.
// A workgroup owns the lists and candidates of one set of tiles. A list stays sorted. No invocation reads from storage what another has written: entries
// move only towards the back, into slots that were read before a barrier.

#include "candidates.wgsl"
#include "uniform_length.wgsl"

struct Params {
    tiles: u32,
    // The most entries that a list can hold.
    capacity: u32,
    // The cells are sized to admit about this many entries for each sample and for each entry that stays.
    new_per_sample: f32,
    new_per_entry: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read_write> starts: array<u32>;
@group(0) @binding(2) var<storage, read_write> entries: array<Entry>;
@group(0) @binding(3) var<storage, read_write> candidates: array<u32>;
// The largest length that any list has needed. The host grows the lists from this number.
@group(0) @binding(4) var<storage, read_write> longest_list: atomic<u32>;

// log₂ of the positions in the largest cell.
const MAX_CELL_BITS = 4.0;

// The tile's candidates, and later the sorted keys of the new entries.
var<workgroup> words: array<u32, PARTS * TILE_CANDIDATES>;
// The keys of the new entries in no fixed order, and later the slots of the sorted keys.
var<workgroup> admitted: array<u32, PARTS * TILE_CANDIDATES>;
var<workgroup> admitted_count: atomic<u32>;

// log₂ of the rows and of the columns of a cell.
fn cell_size(kept: u32) -> vec2u {
    // A position rarely has more nonzero codes than channels, and never more than filters.
    let wanted = params.new_per_sample * f32(POSITIONS * min(CHANNELS, 4u * QUADS)) + params.new_per_entry * f32(kept);
    let bits = u32(clamp(log2(f32(PARTS * TILE_CANDIDATES) / wanted), 0.0, MAX_CELL_BITS));
    let row_bits = select(0u, bits / 2u, TILE_ROWS > 1u);
    return vec2u(row_bits, bits - row_bits);
}

fn is_strongest_of_cell(index: u32, cell: vec2u) -> bool {
    let at = coordinates(index / SLICES, TILE_EXTENTS);
    let corner = (at.yz >> cell) << cell;
    let own = words[index];
    var is_strongest = true;
    for (var member = 0u; member < 1u << (cell.x + cell.y); member++) {
        let point = min(corner + vec2u(member >> cell.y, member & ((1u << cell.y) - 1u)), TILE_EXTENTS.yz - 1u);
        let other = ((at.x * TILE_ROWS + point.x) * TILE_COLUMNS + point.y) * SLICES + index % SLICES;
        is_strongest &= words[other] < own || (words[other] == own && other >= index);
    }
    return is_strongest;
}

// Fills `admitted`, clears the tile's candidates for the next scan, and returns the number of new entries.
fn choose(list: u32, lane: u32, kept: u32) -> u32 {
    for (var index = lane; index < TILE_CANDIDATES; index += GROUP) {
        words[index] = candidates[first_candidate(list) + index];
        candidates[first_candidate(list) + index] = 0u;
    }
    if lane == 0u {
        atomicStore(&admitted_count, 0u);
    }
    workgroupBarrier();
    let cell = cell_size(kept);
    for (var index = lane; index < TILE_CANDIDATES; index += GROUP) {
        if words[index] != 0u && is_strongest_of_cell(index, cell) {
            let first = atomicAdd(&admitted_count, PARTS);
            for (var part = 0u; part < PARTS; part++) { // unrolled
                admitted[first + part] = ((words[index] & FILTER_MASK) + part) * MAX_POSITIONS + index / SLICES;
            }
        }
    }
    return workgroupUniformLoad(&admitted_count);
}

// Moves the keys from `admitted` to `words`, in order. The scan left out the list's entries, so all keys differ.
fn sort_keys(lane: u32, count: u32) {
    for (var index = lane; index < count; index += GROUP) {
        let key = admitted[index];
        var rank = 0u;
        for (var other = 0u; other < count; other++) {
            rank += u32(admitted[other] < key);
        }
        words[rank] = key;
    }
    workgroupBarrier();
}

// The number of the list's entries that come before `key`.
fn entries_before(list: u32, key: u32) -> u32 {
    var range = vec2u(first_slot(list, filter_of(key)), first_slot(list, filter_of(key) + 1u));
    while range.x < range.y {
        let middle = (range.x + range.y) / 2u;
        range = select(vec2u(range.x, middle), vec2u(middle + 1u, range.y), entries[entry_index(list, middle)].key < key);
    }
    return range.x;
}

// The number of the first `count` sorted keys that come before `key`.
fn new_keys_before(count: u32, key: u32) -> u32 {
    var range = vec2u(0u, count);
    while range.x < range.y {
        let middle = (range.x + range.y) / 2u;
        range = select(vec2u(range.x, middle), vec2u(middle + 1u, range.y), words[middle] < key);
    }
    return range.x;
}

// Inserts the first `count` sorted keys.
fn insert(list: u32, lane: u32, kept: u32, count: u32) {
    for (var rank = lane; rank < count; rank += GROUP) {
        admitted[rank] = rank + entries_before(list, words[rank]);
    }
    // The old entries move from the last to the first, so that each is read before another takes its slot.
    for (var end = kept; end > 0u; end -= min(end, GROUP)) {
        var entry: Entry;
        if lane < end {
            entry = entries[entry_index(list, end - 1u - lane)];
        }
        storageBarrier();
        if lane < end {
            entries[entry_index(list, end - 1u - lane + new_keys_before(count, entry.key))] = entry;
        }
    }
    storageBarrier();
    for (var rank = lane; rank < count; rank += GROUP) {
        entries[entry_index(list, admitted[rank])] = Entry(words[rank], 0.0, 0.0);
    }
    for (var k = lane; k < STARTS; k += GROUP) {
        starts[list * STARTS + k] += new_keys_before(count, k * MAX_POSITIONS);
    }
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let list = workgroup_index(group) * JOINED;
    let kept = uniform_length(list, lane);
    let wanted = choose(list, lane, kept);
    if wanted == 0u {
        return;
    }
    if lane == 0u && kept + wanted > atomicLoad(&longest_list) {
        atomicMax(&longest_list, kept + wanted);
    }
    sort_keys(lane, wanted);
    // A candidate that does not fit stays outside the working set, and a later scan finds it again. The first keys
    // may lack their imaginary parts, so complex codes wait for longer lists.
    let room = params.capacity - kept;
    let count = select(min(wanted, room), 0u, PARTS == 2u && wanted > room);
    for (var member = 0u; member < JOINED; member++) {
        insert(list + member, lane, kept, count);
    }
}
