// Lists the nonzero codes z = −ρ·S(u), and writes partial sums over the codes for `total`. A workgroup owns one tile's
// list. An invocation takes one quad at a time, and owns that quad's partial sum for the tile.

#include "code_sums.wgsl"
#include "lists.wgsl"
#include "prefix_sum.wgsl"
#include "summary.wgsl"

struct Params {
    tiles: u32,
    // The index of this dispatch's first partial sum, and the distance between the partial sums of two quads.
    start: u32,
    quad_stride: u32,
    @align(16) penalty: Penalty,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read_write> starts: array<u32>;
@group(0) @binding(2) var<storage, read_write> entries: array<Entry>;
@group(0) @binding(3) var<storage, read> l1_weights: array<vec4f>;
// u, with axes (tile, position, quad).
@group(0) @binding(4) var<storage, read> state: array<vec4f>;
@group(0) @binding(5) var<storage, read> summaries: array<vec4u>;
@group(0) @binding(6) var<storage, read_write> partial_sums: array<Sums>;

// The sums over this invocation's quad.
var<private> sums: Sums;

// Starts `sums`, and returns the number of nonzero codes of each filter of the quad.
fn count_codes(list: u32, quad: u32) -> vec4u {
    var counts = vec4u();
    sums = Sums();
    for (var strip = 0u; strip < STRIPS; strip++) {
        let summary = unpack_summary(summaries[summary_index(list, strip, quad)]);
        counts += summary.counts;
        sums.dual_energy += summary.dual_energy;
        sums.largest = max(sums.largest, summary.largest);
    }
    return counts;
}

// Writes the quad's `count` codes, and completes `sums`. Each filter's codes begin at its slot.
fn write_codes(list: u32, quad: u32, first_slots: vec4u, count: u32) {
    let weights = l1_weights[quad];
    var slots = first_slots;
    var strips_read = 0u;
    var bits = 0u;
    var position = 0u;
    // The codes at `position` that are not yet written.
    var codes = vec4f();
    for (var done = 0u; done < count; done++) {
        if all(codes == vec4f()) {
            while bits == 0u && strips_read < STRIPS {
                bits = unpack_summary(summaries[summary_index(list, strips_read, quad)]).positions;
                strips_read++;
            }
            position = strip_position(strips_read - 1u) + firstTrailingBit(bits);
            bits &= bits - 1u;
            let shrinkage = shrink(state[(list * POSITIONS + position) * QUADS + quad], params.penalty, weights, 1.0);
            let terms = sums_of(shrinkage, params.penalty.rho);
            sums = merge(sums, Sums(terms.multipliers, terms.energy, 0.0, 0.0, 0.0, terms.nonzeros));
            codes = shrinkage.shrunk;
        }
        let i = firstTrailingBit(dot(vec4u(codes != vec4f()), vec4u(1u) << FOUR));
        let is_own = FOUR == vec4u(i);
        let value = -params.penalty.rho * dot(select(vec4f(), codes, is_own), vec4f(1.0));
        entries[entry_index(list, dot(slots, vec4u(is_own)))] = Entry((4u * quad + i) * MAX_POSITIONS + position, value, 0.0);
        slots += vec4u(is_own);
        codes = select(codes, vec4f(), is_own);
    }
}

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let list = group_index(id);
    if list >= params.tiles {
        return;
    }
    var length = 0u;
    for (var first = 0u; first < QUADS; first += GROUP) {
        let quad = first + id.local;
        var counts = vec4u();
        if quad < QUADS {
            counts = count_codes(list, quad);
        }
        let count = counts.x + counts.y + counts.z + counts.w;
        let sum = prefix_sum(id.local, count);
        let slots = length + sum.before + vec4u(0u, counts.x, counts.x + counts.y, count - counts.w);
        if quad < QUADS {
            for (var i = 0u; i < VECTOR_FLOATS; i++) { // unrolled
                starts[list * STARTS + 4u * quad + i] = slots[i];
            }
            write_codes(list, quad, slots, count);
            partial_sums[params.start + quad * params.quad_stride + list] = sums;
        }
        length += sum.total;
    }
    if id.local == 0u {
        starts[list * STARTS + STARTS - 1u] = length;
    }
}
