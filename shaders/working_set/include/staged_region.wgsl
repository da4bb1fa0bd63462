// A tile's region in workgroup memory, for `walk.wgsl`. In an update, lane l owns the cells under the taps l, l + GROUP
// and so on, and a barrier ends the update. PITCH is chosen so that consecutive taps fall in different memory banks.

#include "mask_weight.wgsl"
#include "tile.wgsl"

const REGION_CELLS = REGION_EXTENTS.x * REGION_EXTENTS.y * PITCH;
const CELL_STRIDES = vec3u(REGION_EXTENTS.y * PITCH, PITCH, 1u);
// The region is copied in steps, each of which takes COPY_COLUMNS samples of as many rows as the lanes cover.
const COPY_EXTENTS = vec3u(1u, GROUP / COPY_COLUMNS, COPY_COLUMNS);
const STEP_COUNTS = (REGION_EXTENTS * TO_SAMPLES + COPY_EXTENTS - 1u) / COPY_EXTENTS;

// After the region, each lane has a spare cell, which it updates in place of a tap that the filter does not have.
var<workgroup> region: array<f32, REGIONS * (REGION_CELLS + GROUP)>;
var<workgroup> region_weights: array<f32, select(1u, REGIONS * (REGION_CELLS + GROUP), MASKED)>;
// The one of several REGIONS that all functions work on.
var<private> member: u32;
var<private> tap_offsets: array<u32, LANE_TAPS>;

// What a lane copies in one step.
struct CopiedSample {
    is_in_region: bool,
    index: u32,
    cell: u32,
}

// The terms of the lane and of the step are kept apart, so that each is computed once.
fn copied_sample(tile: Tile, step: u32, lane: u32) -> CopiedSample {
    let own = vec3u(0u, lane / COPY_COLUMNS, lane % COPY_COLUMNS);
    let corner = coordinates(step, STEP_COUNTS) * COPY_EXTENTS;
    let is_in_region = all(vec3i(own) < vec3i(region_samples(tile) - corner));
    return CopiedSample(is_in_region, sample_index_of_sum(tile, corner, own), dot(own, CELL_STRIDES) + dot(corner, CELL_STRIDES));
}

fn of_member(cell: u32) -> u32 {
    return cell + select(0u, member * (REGION_CELLS + GROUP), REGIONS > 1u);
}

fn set_cell(cell: u32, contents: vec2f) {
    region[of_member(cell)] = contents.x;
    if MASKED {
        region_weights[of_member(cell)] = contents.y;
    }
}

// The region's samples start at index `layer` of `samples`. With `is_zero`, they are not read.
fn open_region(tile: Tile, lane: u32, layer: u32, is_zero: bool) {
    for (var first = 0u; first < COPY_STEPS; first += COPY_BATCH) {
        // All loads of a batch are issued before the first is needed.
        var contents: array<vec2f, COPY_BATCH>;
        if MASKED || !is_zero {
            for (var i = 0u; i < COPY_BATCH; i++) { // unrolled
                let copied = copied_sample(tile, first + i, lane);
                let index = select(tile.start, copied.index, copied.is_in_region);
                contents[i] = vec2f(select(samples[layer + index], 0.0, is_zero), mask_weight(index));
            }
        }
        for (var i = 0u; i < COPY_BATCH; i++) { // unrolled
            let copied = copied_sample(tile, first + i, lane);
            set_cell(select(REGION_CELLS + lane, copied.cell, copied.is_in_region), contents[i]);
        }
    }
    set_cell(REGION_CELLS + lane, vec2f());
    for (var i = 0u; i < LANE_TAPS; i++) { // unrolled
        tap_offsets[i] = dot(coordinates(i * GROUP + lane, FILTER_SAMPLES), CELL_STRIDES);
    }
}

fn close_region(tile: Tile, own_lane: u32, layer: u32) {
    // Otherwise a compiler keeps the indices of `open_region` in registers for the whole walk.
    let lane = own_lane + hidden_zero(own_lane);
    workgroupBarrier();
    for (var first = 0u; first < COPY_STEPS; first += COPY_BATCH) {
        var values: array<f32, COPY_BATCH>;
        for (var i = 0u; i < COPY_BATCH; i++) { // unrolled
            values[i] = region[of_member(min(copied_sample(tile, first + i, lane).cell, REGION_CELLS + GROUP - 1u))];
        }
        for (var i = 0u; i < COPY_BATCH; i++) { // unrolled
            let copied = copied_sample(tile, first + i, lane);
            if copied.is_in_region {
                samples[layer + copied.index] = values[i];
            }
        }
    }
}

// What the other functions need to know of a code's position.
fn place_of(position: u32) -> u32 {
    return dot(coordinates(position, TILE_EXTENTS) * TO_SAMPLES, CELL_STRIDES);
}

// The first of the taps that a lane takes.
fn first_tap(place: u32, lane: u32) -> u32 {
    return lane;
}

// The cell under the i-th tap of a lane.
fn cell_of(tile: Tile, place: u32, lane: u32, i: u32) -> u32 {
    return select(REGION_CELLS + lane, place + tap_offsets[i], (i + 1u) * GROUP <= TAPS || i * GROUP + lane < TAPS);
}

// The sample and its weight.
fn read_cell(cell: u32) -> vec2f {
    if MASKED {
        return vec2f(region[of_member(cell)], region_weights[of_member(cell)]);
    }
    return vec2f(region[of_member(cell)], 1.0);
}

fn write_cell(cell: u32, sample: f32) {
    region[of_member(cell)] = sample;
}
