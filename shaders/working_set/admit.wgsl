// Drops the zero entries from a tile's list, and adds the strongest candidate of each cell of positions, with the value
// zero. A workgroup owns one tile's list and candidates. The list stays sorted, and is rearranged in place.

#include "candidates.wgsl"
#include "prefix_sum.wgsl"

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
var<workgroup> words: array<u32, TILE_CANDIDATES>;
// The unsorted keys of the new entries, and later the slots of the sorted keys.
var<workgroup> admitted: array<u32, TILE_CANDIDATES>;

// Moves the entries that stay to the front of the list, and returns their number.
fn compact(list: u32, local: u32) -> u32 {
    let length = list_length(list);
    var kept = 0u;
    for (var first = 0u; first < length; first += GROUP) {
        var entry: Entry;
        if first + local < length {
            entry = entries[entry_index(list, first + local)];
        }
        let sum = prefix_sum(local, u32(stays(entry)));
        storageBarrier();
        if stays(entry) {
            entries[entry_index(list, kept + sum.before)] = entry;
        }
        kept += sum.total;
    }
    storageBarrier();
    return kept;
}

// The rows and columns of a cell.
fn cell_size(kept: u32) -> vec2u {
    let wanted = params.new_per_sample * f32(POSITIONS * CHANNELS) + params.new_per_entry * f32(kept);
    let bits = u32(clamp(log2(f32(TILE_CANDIDATES) / wanted), 0.0, MAX_CELL_BITS));
    let row_bits = select(0u, bits / 2u, TILE_ROWS > 1u);
    return vec2u(1u << row_bits, 1u << (bits - row_bits));
}

fn is_strongest_of_cell(index: u32, cell: vec2u) -> bool {
    let at = coordinates(index / SLICES, TILE_EXTENTS);
    let corner = at.yz / cell * cell;
    var is_strongest = true;
    for (var member = 0u; member < cell.x * cell.y; member++) {
        let point = min(corner + vec2u(member / cell.y, member % cell.y), TILE_EXTENTS.yz - 1u);
        let other = ((at.x * TILE_ROWS + point.x) * TILE_COLUMNS + point.y) * SLICES + index % SLICES;
        is_strongest &= words[other] < words[index] || (words[other] == words[index] && other >= index);
    }
    return is_strongest;
}

// Fills `admitted`, clears the tile's candidates for the next scan, and returns the number of new entries.
fn choose(list: u32, local: u32, kept: u32) -> u32 {
    for (var index = local; index < TILE_CANDIDATES; index += GROUP) {
        words[index] = candidates[first_candidate(list) + index];
        candidates[first_candidate(list) + index] = 0u;
    }
    workgroupBarrier();
    let cell = cell_size(kept);
    var chosen = 0u;
    for (var turn = 0u; turn * GROUP + local < TILE_CANDIDATES; turn++) {
        let index = turn * GROUP + local;
        if words[index] != 0u && is_strongest_of_cell(index, cell) {
            chosen |= 1u << turn;
        }
    }
    let sum = prefix_sum(local, countOneBits(chosen));
    for (var place = sum.before; chosen != 0u; place++) {
        let index = firstTrailingBit(chosen) * GROUP + local;
        admitted[place] = (words[index] & FILTER_MASK) * MAX_POSITIONS + index / SLICES;
        chosen &= chosen - 1u;
    }
    workgroupBarrier();
    return sum.total;
}

// The number of the list's first `length` entries that come before `key`.
fn entries_before(list: u32, length: u32, key: u32) -> u32 {
    var range = vec2u(0u, length);
    while range.x < range.y {
        let middle = (range.x + range.y) / 2u;
        range = select(vec2u(range.x, middle), vec2u(middle + 1u, range.y), entries[entry_index(list, middle)].key < key);
    }
    return range.x;
}

// The number of the `count` sorted new keys that come before `key`.
fn new_keys_before(count: u32, key: u32) -> u32 {
    var range = vec2u(0u, count);
    while range.x < range.y {
        let middle = (range.x + range.y) / 2u;
        range = select(vec2u(range.x, middle), vec2u(middle + 1u, range.y), words[middle] < key);
    }
    return range.x;
}

// Inserts the first `count` keys of `admitted`. The scan left out the entries that stay, so all keys differ.
fn insert(list: u32, local: u32, kept: u32, count: u32) {
    for (var index = local; index < count; index += GROUP) {
        var rank = 0u;
        for (var other = 0u; other < count; other++) {
            rank += u32(admitted[other] < admitted[index]);
        }
        words[rank] = admitted[index];
    }
    workgroupBarrier();
    for (var rank = local; rank < count; rank += GROUP) {
        admitted[rank] = rank + entries_before(list, kept, words[rank]);
    }
    // The old entries move from the last to the first, so that each is read before another takes its slot.
    for (var end = select(kept, 0u, count == 0u); end > 0u; end -= min(end, GROUP)) {
        var entry: Entry;
        if local < end {
            entry = entries[entry_index(list, end - 1u - local)];
        }
        storageBarrier();
        if local < end {
            entries[entry_index(list, end - 1u - local + new_keys_before(count, entry.key))] = entry;
        }
    }
    for (var rank = local; rank < count; rank += GROUP) {
        entries[entry_index(list, admitted[rank])] = Entry(words[rank], 0.0, 0.0);
    }
    storageBarrier();
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = group_index(id);
    if list >= params.tiles {
        return;
    }
    let kept = compact(list, id.local);
    let wanted = choose(list, id.local, kept);
    if id.local == 0u && kept + wanted > atomicLoad(&longest_list) {
        atomicMax(&longest_list, kept + wanted);
    }
    // A candidate that does not fit stays outside the working set, and a later scan finds it again.
    let count = min(wanted, params.capacity - kept);
    insert(list, id.local, kept, count);
    for (var k = id.local; k < STARTS; k += GROUP) {
        starts[list * STARTS + k] = entries_before(list, kept + count, k * MAX_POSITIONS);
    }
}
