// z ← z + momentum·(z − previous z), where a real code that would change sign becomes zero. After a rejected round,
// z ← previous z instead. Before a scan, the kernel also drops each entry that is zero both before and after, or
// each block for which `block_norms` has found that.
//
// A workgroup owns one list. Entries move only towards the front, into slots that were read before a barrier. Invocation
// i owns the starts i, i + GROUP and so on.

#include "signal_state.wgsl"
#include "uniform_length.wgsl"
#include "vote.wgsl"

struct Params {
    tiles: u32,
    // GIVEN uses `momentum`, and ADAPTIVE uses `states`. UNDO only undoes a rejected round.
    mode: u32,
    momentum: f32,
    drops: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> tiles: array<StoredTile>;
@group(0) @binding(2) var<storage, read_write> starts: array<u32>;
@group(0) @binding(3) var<storage, read_write> entries: array<Entry>;
@group(0) @binding(4) var<storage, read> states: array<SignalState>;
@group(0) @binding(5) var<storage, read> norms: array<vec2f>;

fn extrapolated(entry: Entry, undoes: bool, momentum: f32) -> Entry {
    let start = select(entry.value, entry.previous, undoes);
    let ahead = start + momentum * (start - entry.previous);
    return Entry(entry.key, select(0.0, ahead, sign(ahead) == sign(start) || (PARTS == 2u && start != 0.0)), start);
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let list = workgroup_index(group);
    let tile = unpack_tile(tiles[list]);
    let state = states[tile.signal / JOINED];
    let undoes = params.mode != GIVEN && state.rejected == 1u;
    if tile.is_paused || (params.mode == UNDO && !undoes) {
        return;
    }
    let momentum = select(state.momentum, params.momentum, params.mode == GIVEN);
    let length = uniform_length(list, lane);
    var kept = 0u;
    var k = lane;
    for (var first = 0u; first <= length; first += GROUP) {
        var entry: Entry;
        if first + lane < length {
            entry = extrapolated(entries[entry_index(list, first + lane)], undoes, momentum);
        }
        var slot = first + lane;
        var stays = slot < length;
        if params.drops == 1u {
            if BLOCKS_SHRINK {
                stays = stays && norms[entry_index(list, slot)].y > 0.0;
            } else {
                stays = entry.previous != 0.0;
            }
            let bits = vote(lane, stays);
            storageBarrier();
            slot = kept + votes_before(bits, lane);
            for (; k < STARTS && first_slot(list, min(k, STARTS - 1u)) < first + GROUP; k += GROUP) {
                starts[list * STARTS + k] = kept + votes_before(bits, first_slot(list, k) - first);
            }
            kept += all_votes(bits);
        }
        if stays {
            entries[entry_index(list, slot)] = entry;
        }
    }
}
