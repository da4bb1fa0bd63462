// Drops the cosine coefficients of each block that are below their thresholds, and adds the change to the sums.
//
// A workgroup takes a strip of blocks along x, which share the transform across their rows. An invocation is first a
// column of the strip, then the block that starts there, and then the column again. All sums are atomic.

#include "common.wgsl"
#include "grid.wgsl"

@group(0) @binding(1) var<storage, read> guide: array<f32>;
// The transform across the rows, the one along a row, and each channel's thresholds.
@group(0) @binding(2) var<storage, read> table: array<f32>;
@group(0) @binding(3) var<storage, read_write> changes: array<atomic<i32>>;
@group(0) @binding(4) var<storage, read_write> weights: array<atomic<i32>>;

const STRIP = GROUP - WIDTH + 1u;
const ALONG = ROWS * ROWS;
const THRESHOLDS = ALONG + WIDTH * WIDTH;

var<workgroup> lines: array<array<f32, GROUP>, ROWS>;
var<workgroup> blocks: array<array<f32, GROUP>, WIDTH>;

alias Row = array<f32, WIDTH>;

fn read_row(row: u32, lane: u32) -> Row {
    var samples: Row;
    for (var x = 0u; x < WIDTH; x++) { // unrolled
        samples[x] = lines[row][min(lane, STRIP - 1u) + x];
    }
    return samples;
}

fn coefficient(samples: Row, frequency: u32) -> f32 {
    var sum = 0.0;
    for (var x = 0u; x < WIDTH; x++) { // unrolled
        sum += table[ALONG + frequency * WIDTH + x] * samples[x];
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let strips = vec3u(params.counts.xy, (params.counts.z + STRIP - 1u) / STRIP);
    let channel = workgroup_index(group) / volume(strips);
    let corner = corner_of(coordinates(workgroup_index(group), strips) * vec3u(1u, 1u, STRIP));
    let is_inside = corner.z + lane < params.plane.z;
    let start = channel * volume(params.plane) + plane_index(corner) + select(0u, lane, is_inside);
    let thresholds = THRESHOLDS + channel * ROWS * WIDTH;

    var column: array<f32, ROWS>;
    for (var row = 0u; row < ROWS; row++) { // unrolled
        column[row] = guide[start + row_offset(row)];
    }
    for (var frequency = 0u; frequency < ROWS; frequency++) {
        var sum = 0.0;
        for (var row = 0u; row < ROWS; row++) { // unrolled
            sum += table[frequency * ROWS + row] * column[row];
        }
        lines[frequency][lane] = sum;
    }
    workgroupBarrier();

    var kept = 0.0;
    for (var row = 0u; row < ROWS; row++) {
        let samples = read_row(row, lane);
        for (var frequency = 0u; frequency < WIDTH; frequency++) {
            kept += f32(abs(coefficient(samples, frequency)) > table[thresholds + row * WIDTH + frequency]);
        }
    }
    let is_block = lane < STRIP && corner.z + lane < params.counts.z;
    let weight = select(0.0, 1.0 / kept, is_block);

    var change = array<f32, ROWS>();
    for (var row = 0u; row < ROWS; row++) {
        let samples = read_row(row, lane);
        var dropped = Row();
        for (var frequency = 0u; frequency < WIDTH; frequency++) {
            let value = coefficient(samples, frequency);
            let small = select(value, 0.0, abs(value) > table[thresholds + row * WIDTH + frequency]);
            for (var x = 0u; x < WIDTH; x++) { // unrolled
                dropped[x] += table[ALONG + frequency * WIDTH + x] * small;
            }
        }
        for (var x = 0u; x < WIDTH; x++) { // unrolled
            blocks[x][lane] = weight * dropped[x];
        }
        workgroupBarrier();
        // The last invocations hold no block, so an index that wraps around reads 0.
        var sum = 0.0;
        for (var x = 0u; x < WIDTH; x++) { // unrolled
            sum += blocks[x][(lane + GROUP - x) % GROUP];
        }
        for (var own = 0u; own < ROWS; own++) { // unrolled
            change[own] -= table[row * ROWS + own] * sum;
        }
        workgroupBarrier();
    }
    if is_inside {
        for (var row = 0u; row < ROWS; row++) { // unrolled
            atomicAdd(&changes[start + row_offset(row)], fixed_point(change[row]));
        }
    }
    if is_block {
        atomicAdd(&weights[start], fixed_point(weight));
    }
}
