// Gauss–Seidel sweeps over the lists of the tiles of one colour. For each entry, with f = w·dₖ at the entry's position:
// s = relaxation/‖f‖², z' = prox(z + s⟨f, r⟩), r −= (z' − z)·f. A workgroup owns one tile's list and region of r, and an
// entry belongs to the same invocation in every sweep.

#include "l1_weights.wgsl"
#include "shrinkage.wgsl"
#include "subgroup_sum.wgsl" if HAS_SUBGROUPS
#include "memory_sum.wgsl" if !HAS_SUBGROUPS
#include "walk.wgsl"

struct Params {
    tiles: u32,
    first_tile: u32,
    first_slot: u32,
    end_slot: u32,
    sweeps: u32,
    // 1 if the first sweep also visits the zero entries.
    visits_zeros: u32,
    relaxation: f32,
    // The step size assumes that the mask leaves at least this fraction of a filter's energy.
    min_energy_fraction: f32,
    // An entry that moves by less than this fraction of the mean in the first sweep is skipped in the others.
    settled_fraction: f32,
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

// ⟨f, r⟩ and ‖f‖². Without a mask the second is not used, and the compiler drops its sum.
alias Terms = vec2f;

fn prepare(value: f32, energy: f32, weight: f32) -> vec4f {
    let step = select(0.0, params.relaxation / max(energy, 1e-30), energy > 1e-30);
    return prepare_decrease(value, step, params.penalty, weight);
}

// Without a mask ‖f‖² is known in advance, so all lanes prepare their entries at once.
fn numbers_of(list: u32, entry: Entry) -> vec4f {
    let energy = energies[filter_of(entry.key)];
    let weight = entry_weight(list, entry.key);
    if MASKED {
        return vec4f(entry.value, params.min_energy_fraction * energy, weight, 0.0);
    }
    return prepare(entry.value, energy, weight);
}

// z − z'.
fn multiple(group: Workgroup, lane: Lane, numbers: vec4f, terms: vec2f) -> f32 {
    let sums = group_sum(group, lane, vec2f(terms.x, select(0.0, terms.y, MASKED)));
    if MASKED {
        return decrease(prepare(numbers.x, max(sums.y, numbers.y), numbers.z), sums.x);
    }
    return decrease(numbers, sums.x);
}

fn sweep_list(group: Workgroup, lane: Lane, list: u32, tile: Tile, end: u32) {
    // A bit for each of the first 32 runs, which is set if this lane's entry hardly moved in the first sweep.
    var settled = 0u;
    for (var sweep = 0u; sweep < params.sweeps; sweep++) {
        let visits_zeros = sweep == 0u && params.visits_zeros == 1u;
        var run_bit = 1u;
        for (var first = params.first_slot; first < end; first += RUN) {
            let entry = load_entry(list, first, end, lane.index);
            let wants_turn = has_entry(first, end, lane.index) && (visits_zeros || entry.value != 0.0) && (settled & run_bit) == 0u;
            let change = select(0.0, walk_run(group, lane, tile, wants_turn, entry.key, numbers_of(list, entry)), wants_turn);
            if wants_turn {
                entries[entry_index(list, first + lane.index)].value = entry.value - change;
            }
            if sweep == 0u && params.sweeps > 1u {
                let sums = group_sum(group, lane, vec2f(abs(change), f32(change != 0.0)));
                settled |= select(0u, run_bit, abs(change) * sums.y < params.settled_fraction * sums.x);
            }
            run_bit <<= 1u;
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(group: Workgroup, lane: Lane) {
    let list = params.first_tile + workgroup_index(group.id);
    let tile = unpack_tile(tiles[list]);
    let end = min(list_length(list), params.end_slot);
    if end <= params.first_slot || tile.is_paused {
        return;
    }
    open_region(tile, lane.index, 0u, false);
    // The first call has a constant number of subgroups, which takes the branches out of its sums.
    if is_as_planned(group) {
        sweep_list(as_planned(group), lane, list, tile, end);
    } else {
        sweep_list(group, lane, list, tile, end);
    }
    close_region(tile, lane.index, 0u);
}
