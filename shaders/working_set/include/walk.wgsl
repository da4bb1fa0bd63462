// A workgroup takes a list's entries one after another, and adds a multiple of each entry's filter f = w·dₖ to the
// tile's region. The lanes share the filter's taps.
//
// The kernel must declare `entries`, `samples`, `mask`, and `filters` in the layout of `arrange_filters.wgsl`. Its function
// `multiple` chooses what to add, from four numbers of its own and from this lane's terms of ⟨f, r⟩ and ‖f‖².

#include "lane_taps.wgsl"
#include "lists.wgsl"
#include "vote.wgsl"

// The entries are loaded in runs of this length, and lane i loads the i-th entry of a run.
const RUN = min(GROUP, 64u);
// This filter is all zero. It fills the queue, so that the last turns need no test.
const NO_FILTER = 4u * QUADS;

// The turns are taken in blocks of BLOCK.
const BLOCKS = RUN / BLOCK;

// What a block reads from the queue. It needs the indices of later blocks, so that it waits for none of them.
struct Block {
    numbers: array<vec4f, BLOCK>,
    next_places: array<u32, BLOCK>,
    // For the block after the next, the index of each turn's taps.
    later_taps: array<u32, BLOCK>,
}

// The queue is a ring.
var<workgroup> queue: array<Block, BLOCKS>;

// Returns the multiple that was added. Some compilers keep the order of the source, so all reads come before any use.
fn take_turn(group: Workgroup, lane: Lane, tile: Tile, place: u32, numbers: vec4f, lane_taps: LaneTaps) -> f32 {
    var cells: array<u32, LANE_TAPS>;
    var contents: array<vec2f, LANE_TAPS>;
    var taps: array<f32, LANE_TAPS>;
    var terms: array<vec2f, CHAINS>;
    for (var i = 0u; i < LANE_TAPS; i++) { // unrolled
        cells[i] = cell_of(tile, place, lane.index, i);
    }
    for (var i = 0u; i < LANE_TAPS; i++) { // unrolled
        contents[i] = read_cell(cells[i]);
    }
    for (var i = 0u; i < LANE_TAPS; i++) { // unrolled
        taps[i] = contents[i].y * lane_taps[i / 4u][i % 4u];
        terms[i % CHAINS] += taps[i] * vec2f(contents[i].x, taps[i]);
    }
    for (var i = 1u; i < CHAINS; i++) { // unrolled
        terms[0] += terms[i];
    }
    let factor = multiple(group, lane, numbers, terms[0]);
    for (var i = 0u; i < LANE_TAPS; i++) { // unrolled
        contents[i].x = fma(factor, taps[i], contents[i].x);
    }
    for (var i = 0u; i < LANE_TAPS; i++) { // unrolled
        write_cell(cells[i], contents[i].x);
    }
    workgroupBarrier();
    return factor;
}

// Whether the run from slot `first` on has an entry for this lane.
fn has_entry(first: u32, end: u32, lane: u32) -> bool {
    return lane < RUN && first + lane < end;
}

// This lane's entry of the run from slot `first` on, or a zero entry.
fn load_entry(list: u32, first: u32, end: u32, lane: u32) -> Entry {
    var entry: Entry;
    if has_entry(first, end, lane) {
        entry = entries[entry_index(list, first + lane)];
    }
    return entry;
}

// Gives a turn to the entry of each lane that `wants_turn`, and returns the multiple that was added for that entry.
fn walk_run(group: Workgroup, lane: Lane, tile: Tile, wants_turn: bool, key: u32, numbers: vec4f) -> f32 {
    let bits = vote(lane.index, wants_turn);
    let count = all_votes(bits);
    let before = votes_before(bits, lane.index % RUN);
    let own_turn = select(count + lane.index - before, before, wants_turn);
    if lane.index < RUN {
        let k = select(NO_FILTER, filter_of(key), wants_turn);
        let block = own_turn / BLOCK;
        queue[block].numbers[own_turn % BLOCK] = select(vec4f(), numbers, wants_turn);
        queue[(block - 1u) % BLOCKS].next_places[own_turn % BLOCK] = place_of(position_of(key));
        queue[(block - 2u) % BLOCKS].later_taps[own_turn % BLOCK] = k * LANE_VECTORS * GROUP;
    }
    workgroupBarrier();
    // A compiler may wait for a uniform value as soon as it is loaded, to move it to a scalar register.
    let zero = hidden_zero(lane.index);
    var places = queue[BLOCKS - 1u + zero].next_places;
    var next_taps = queue[BLOCKS - 1u + zero].later_taps;
    let first_taps = queue[BLOCKS - 2u + zero].later_taps;
    // The taps are loaded a block early, so that no turn waits for device memory.
    var taps: array<LaneTaps, BLOCK>;
    for (var i = 0u; i < BLOCK; i++) { // unrolled
        taps[i] = load_taps(first_taps[i], places[i], lane.index);
    }
    var own_factor = 0.0;
    for (var first = 0u; first < count; first += BLOCK) {
        let block = queue[first / BLOCK + zero];
        for (var i = 0u; i < BLOCK; i++) { // unrolled
            let factor = take_turn(group, lane, tile, places[i], block.numbers[i], taps[i]);
            own_factor = select(own_factor, factor, first + i == own_turn);
            taps[i] = load_taps(next_taps[i], block.next_places[i], lane.index);
        }
        places = block.next_places;
        next_taps = block.later_taps;
    }
    return own_factor;
}
