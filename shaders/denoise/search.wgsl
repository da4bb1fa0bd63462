// Lists the STACK blocks that are nearest to each block of the grid, in the guide's first channel.
//
// A workgroup owns one block's stack, and holds the samples of its window. An invocation measures RUN candidates of one
// row. A candidate's key is its squared distance with its index in the last bits, so no two keys are equal.

#include "common.wgsl"
#include "grid.wgsl"

@group(0) @binding(1) var<storage, read> guide: array<f32>;
@group(0) @binding(2) var<storage, read_write> stacks: array<u32>;

const RADII = vec3u(RADIUS_T, RADIUS_Y, RADIUS_X);
const WINDOW = 2u * RADII + 1u;
const WINDOW_ROWS = WINDOW.x * WINDOW.y;
const RUNS = (WINDOW.z + RUN - 1u) / RUN;
// An odd pitch puts the rows in different banks.
const REGION = vec3u(WINDOW.xy + SIZE.xy - 1u, (RUNS * RUN + WIDTH - 1u) | 1u);
const INDEX_MASK = (1u << INDEX_BITS) - 1u;
const NO_KEY = 0x7fffffffu;
// The most keys that are ranked.
const CAPACITY = 256u;

var<workgroup> region: array<f32, REGION.x * REGION.y * REGION.z>;
var<workgroup> minima: array<atomic<u32>, STACK>;
var<workgroup> listed: atomic<u32>;
var<workgroup> published: u32;
var<workgroup> nearest: array<u32, CAPACITY>;

fn region_index(at: vec3u) -> u32 {
    return (at.x * REGION.y + at.y) * REGION.z + at.z;
}

// Lists the keys up to `bound`, as far as there is room, and returns their number.
fn list_keys(lane: u32, keys: array<u32, RUN>, bound: u32) -> u32 {
    for (var k = 0u; k < RUN; k++) { // unrolled
        if keys[k] <= bound {
            let slot = atomicAdd(&listed, 1u);
            if slot < CAPACITY {
                nearest[slot] = keys[k];
            }
        }
    }
    workgroupBarrier();
    if lane == 0u {
        published = atomicExchange(&listed, 0u);
    }
    return workgroupUniformLoad(&published);
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let corner = corner_of(coordinates(workgroup_index(group), params.counts));
    let last = params.plane - SIZE;
    for (var index = lane; index < volume(REGION); index += GROUP) {
        region[index] = guide[plane_index(min(max(corner + coordinates(index, REGION), RADII) - RADII, params.plane - 1u))];
    }
    if lane < STACK {
        atomicStore(&minima[lane], NO_KEY);
    }
    if lane == 0u {
        atomicStore(&listed, 0u);
    }
    workgroupBarrier();

    let row = lane % WINDOW_ROWS;
    let first = vec3u(row / WINDOW.y, row % WINDOW.y, min(lane / WINDOW_ROWS, RUNS - 1u) * RUN);
    var distances = array<f32, RUN>();
    for (var own_row = 0u; own_row < ROWS; own_row++) {
        let offset = region_index(vec3u(own_row / HEIGHT, own_row % HEIGHT, 0u));
        var others: array<f32, SPAN>;
        for (var x = 0u; x < SPAN; x++) { // unrolled
            others[x] = region[region_index(first) + offset + x];
        }
        for (var x = 0u; x < WIDTH; x++) { // unrolled
            let sample = region[region_index(RADII) + offset + x];
            for (var k = 0u; k < RUN; k++) { // unrolled
                let difference = others[x + k] - sample;
                distances[k] = fma(difference, difference, distances[k]);
            }
        }
    }
    var keys: array<u32, RUN>;
    for (var k = 0u; k < RUN; k++) { // unrolled
        let at = first + vec3u(0u, 0u, k);
        let exists = lane < WINDOW_ROWS * RUNS && at.z < WINDOW.z && all(corner + at >= RADII) && all(corner + at <= last + RADII);
        // The block itself comes first.
        let distance = select(max(bitcast<u32>(distances[k]) & NO_KEY & ~INDEX_MASK, INDEX_MASK + 1u), 0u, all(at == RADII));
        keys[k] = select(NO_KEY, distance | (row * RUNS * RUN + at.z), exists);
        atomicMin(&minima[(lane + 5u * k) % STACK], keys[k]);
    }
    workgroupBarrier();

    // Each of STACK classes has a key up to this bound. Few others are below it; otherwise a bisection lowers it.
    var high = 0u;
    for (var i = 0u; i < STACK; i++) {
        high = max(high, atomicLoad(&minima[i]));
    }
    let wanted = min(STACK, volume(min(corner + RADII, last) + 1u - (max(corner, RADII) - RADII)));
    var low = 0u;
    var bound = min(high, NO_KEY - 1u);
    var count = list_keys(lane, keys, bound);
    while count > CAPACITY || count < wanted {
        if count < wanted {
            low = bound + 1u;
        } else {
            high = bound - 1u;
        }
        bound = low + (high - low) / 2u;
        count = list_keys(lane, keys, bound);
    }

    let stack = workgroup_index(group) * STACK;
    for (var own = lane; own < count; own += GROUP) {
        let key = nearest[own];
        var rank = 0u;
        for (var other = 0u; other < count; other++) {
            rank += u32(nearest[other] < key);
        }
        if rank < STACK {
            let at = coordinates(key & INDEX_MASK, vec3u(WINDOW.xy, RUNS * RUN));
            stacks[stack + rank] = plane_index(corner + at - RADII);
        }
    }
    if lane >= count && lane < STACK {
        stacks[stack + lane] = NO_BLOCK;
    }
}
