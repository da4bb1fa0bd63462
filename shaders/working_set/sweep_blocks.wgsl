// As `sweep`, for codes that shrink in blocks: z' = prox(z + s·Dᵀr) on a whole block, and then r −= D(z' − z). Under a mask,
// the signal whose atom has the most energy sets s. A workgroup owns the lists and regions of one set of tiles. A block's
// entries belong to the invocation that loads its first one, which is the same in every sweep.

#include "l1_weights.wgsl"
#include "lane_taps.wgsl"
#include "shrinkage.wgsl"
#include "subgroup_sum.wgsl" if HAS_SUBGROUPS
#include "memory_sum.wgsl" if !HAS_SUBGROUPS
#include "vote.wgsl"

struct Params {
    tiles: u32,
    first_tile: u32,
    first_slot: u32,
    end_slot: u32,
    sweeps: u32,
    visits_zeros: u32,
    relaxation: f32,
    min_energy_fraction: f32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read_write> entries: array<Entry>;
@group(0) @binding(4) var<storage, read> filters: array<vec4f>;
@group(0) @binding(5) var<storage, read> mask: array<f32>;
@group(0) @binding(6) var<storage, read_write> samples: array<f32>;
@group(0) @binding(7) var<storage, read> energies: array<f32>;
@group(0) @binding(8) var<storage, read> l1_weights: array<vec4f>;

// ⟨f, r⟩ for each part, and ‖f‖².
alias Terms = vec3f;
alias BlockTaps = array<LaneTaps, PARTS>;

// For each turn of a run: its key, and the bits of its filter's energy.
var<workgroup> turns: array<vec2u, RUN>;
// For each turn and signal: the code's two parts, and its bound βW. The first lane replaces the code at the turn's end.
var<workgroup> codes: array<vec4f, RUN * JOINED>;
// The present turn's codes and bounds, with the sums of their `Terms`.
var<workgroup> present: array<array<vec4f, 2>, JOINED>;

fn taps_of(key: u32, lane: u32) -> BlockTaps {
    var taps: BlockTaps;
    for (var part = 0u; part < PARTS; part++) { // unrolled
        taps[part] = load_taps((filter_of(key) + part) * LANE_VECTORS * GROUP, place_of(position_of(key)), lane);
    }
    return taps;
}

// Tap i of this lane, for each part.
fn tap_of(taps: BlockTaps, i: u32) -> vec2f {
    return vec2f(taps[0][i / 4u][i % 4u], f32(PARTS - 1u) * taps[PARTS - 1u][i / 4u][i % 4u]);
}

// One signal's code after the step and the ℓ1 shrinkage.
fn shrunk_code(joined: u32, step: f32) -> vec2f {
    let code = present[joined][0];
    let moved = code.xy + step * present[joined][1].xy;
    if PARTS == 2u {
        return moved * kept_fractions(vec4f(dot(moved, moved)), vec4f(step * code.z)).x;
    }
    let lowest = select(-step * code.z, -3e38, params.penalty.non_negative == 1.0);
    return vec2f(moved.x - clamp(moved.x, lowest, step * code.z), 0.0);
}

fn take_turn(group: Workgroup, lane: Lane, list: u32, turn: u32, taps: BlockTaps) {
    let place = place_of(position_of(turns[turn].x));
    var energy = bitcast<f32>(turns[turn].y) * select(1.0, params.min_energy_fraction, MASKED);
    for (var joined = 0u; joined < JOINED; joined++) {
        member = joined;
        let tile = unpack_tile(tiles[list + joined]);
        var terms = Terms();
        for (var i = 0u; i < LANE_TAPS; i++) { // unrolled
            let contents = read_cell(cell_of(tile, place, lane.index, i));
            let tap = contents.y * tap_of(taps, i);
            terms += vec3f(tap * contents.x, select(0.0, tap.x * tap.x, MASKED));
        }
        let sums = group_sum(group, lane, terms);
        energy = max(energy, sums.z);
        if lane.index == 0u {
            present[joined] = array(codes[turn * JOINED + joined], vec4f(sums, 0.0));
        }
        workgroupBarrier();
    }
    let step = select(0.0, params.relaxation / max(energy, 1e-30), energy > 1e-30);
    var squares = 0.0;
    for (var joined = 0u; joined < JOINED; joined++) {
        let code = shrunk_code(joined, step);
        squares += dot(code, code);
    }
    let kept = kept_fractions(vec4f(squares), vec4f(step * params.penalty.joint)).x / (1.0 + step * params.penalty.l2);
    for (var joined = 0u; joined < JOINED; joined++) {
        member = joined;
        let tile = unpack_tile(tiles[list + joined]);
        let code = kept * shrunk_code(joined, step);
        let decrease = present[joined][0].xy - code;
        if any(decrease != vec2f()) {
            for (var i = 0u; i < LANE_TAPS; i++) { // unrolled
                let cell = cell_of(tile, place, lane.index, i);
                let contents = read_cell(cell);
                write_cell(cell, contents.x + contents.y * dot(decrease, tap_of(taps, i)));
            }
        }
        if lane.index == 0u {
            codes[turn * JOINED + joined] = vec4f(code, 0.0, 0.0);
        }
    }
    workgroupBarrier();
}

fn code_at(list: u32, slots: vec2u) -> vec2f {
    return vec2f(entries[entry_index(list, slots.x)].value, f32(PARTS - 1u) * entries[entry_index(list, slots[PARTS - 1u])].value);
}

// Gives a turn to each block that begins in the RUN slots from `first` on.
fn sweep_run(group: Workgroup, lane: Lane, list: u32, first: u32, end: u32, visits_zeros: bool) {
    var key = 0u;
    var slots = vec2u(first + lane.index);
    var wants_turn = false;
    if lane.index < RUN && slots.x < end {
        key = entries[entry_index(list, slots.x)].key;
        if filter_of(key) % PARTS == 0u {
            slots.y = imaginary_slot(list, slots.x, key);
            wants_turn = visits_zeros;
            for (var joined = 0u; joined < JOINED; joined++) {
                wants_turn |= any(code_at(list + joined, slots) != vec2f());
            }
        }
    }
    let bits = vote(lane.index, wants_turn);
    let count = all_votes(bits);
    if count == 0u {
        return;
    }
    let own_turn = votes_before(bits, lane.index % RUN);
    if wants_turn {
        turns[own_turn] = vec2u(key, bitcast<u32>(energies[filter_of(key)]));
        for (var joined = 0u; joined < JOINED; joined++) {
            let bound = params.penalty.beta * entry_weight(list + joined, key);
            codes[own_turn * JOINED + joined] = vec4f(code_at(list + joined, slots), bound, 0.0);
        }
    }
    workgroupBarrier();
    var taps = taps_of(turns[0].x, lane.index);
    for (var turn = 0u; turn < count; turn++) {
        // The taps are loaded a turn early, so that no turn waits for device memory.
        let next_taps = taps_of(turns[min(turn + 1u, count - 1u)].x, lane.index);
        take_turn(group, lane, list, turn, taps);
        taps = next_taps;
    }
    if wants_turn {
        for (var joined = 0u; joined < JOINED; joined++) {
            for (var part = 0u; part < PARTS; part++) { // unrolled
                entries[entry_index(list + joined, slots[part])].value = codes[own_turn * JOINED + joined][part];
            }
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(group: Workgroup, lane: Lane) {
    let list = params.first_tile + workgroup_index(group.id) * JOINED;
    let end = min(list_length(list), params.end_slot);
    if end <= params.first_slot || unpack_tile(tiles[list]).is_paused {
        return;
    }
    for (var joined = 0u; joined < JOINED; joined++) {
        member = joined;
        open_region(unpack_tile(tiles[list + joined]), lane.index, 0u, false);
    }
    for (var sweep = 0u; sweep < params.sweeps; sweep++) {
        for (var first = params.first_slot; first < end; first += RUN) {
            sweep_run(group, lane, list, first, end, sweep == 0u && params.visits_zeros == 1u);
        }
    }
    for (var joined = 0u; joined < JOINED; joined++) {
        member = joined;
        close_region(unpack_tile(tiles[list + joined]), lane.index, 0u);
    }
}
