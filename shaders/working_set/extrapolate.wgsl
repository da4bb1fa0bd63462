// z ← z + momentum·(z − previous z), where a code that would change sign becomes zero. After a rejected round,
// z ← previous z instead. A workgroup owns one list.

#include "lists.wgsl"
#include "momentum.wgsl"

struct Params {
    tiles: u32,
    // GIVEN uses `momentum`, and ADAPTIVE uses `state`. UNDO only undoes a rejected round.
    mode: u32,
    momentum: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> starts: array<u32>;
@group(0) @binding(2) var<storage, read_write> entries: array<Entry>;
@group(0) @binding(3) var<storage, read> state: Momentum;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = group_index(id);
    let undoes = params.mode != GIVEN && state.rejected == 1u;
    if list >= params.tiles || (params.mode == UNDO && !undoes) {
        return;
    }
    let momentum = select(state.value, params.momentum, params.mode == GIVEN);
    for (var slot = id.local; slot < list_length(list); slot += GROUP) {
        let entry = entries[entry_index(list, slot)];
        let start = select(entry.value, entry.previous, undoes);
        let ahead = start + momentum * (start - entry.previous);
        entries[entry_index(list, slot)] = Entry(entry.key, select(0.0, ahead, sign(ahead) == sign(start)), start);
    }
}
