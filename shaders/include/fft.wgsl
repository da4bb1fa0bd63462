// A mixed-radix FFT, with LINES lines in a workgroup and SLOTS invocations for each line. Each step is a butterfly in
// registers. Between steps, the line is exchanged through workgroup memory. `forward` decimates in frequency and
// `inverse` undoes `forward` step by step, so neither reorders anything. The frequencies are in the order that
// `LineFft::frequency` gives.
//
// Ownership: in each step an invocation writes only the cells that it read in that step, and there is a barrier
// between steps. Every invocation reaches every barrier.
//
// The kernel must declare `params` with `lines` and `stride`, and an array `twiddles`. That array holds the LENGTH
// roots of unity. With TWIST, the factors between this stage of a long axis and the next stage follow the roots.

#include "common.wgsl"

const LAST = STEPS - 1u;

var<workgroup> exchange: array<Element, CELLS>;

// The first radix is the largest.
var<private> v: array<Element, FIRST_RADIX>;
var<private> step_twiddles: array<array<vec2f, FIRST_RADIX>, STEPS>;
var<private> slot: u32;
var<private> local_line: u32;
// Whether this invocation's line exists. Otherwise the invocation works on the last line and stores nothing.
var<private> live: bool;
// The line's elements are at base + position·stride, and base = block·LENGTH·stride + column.
var<private> block: u32;
var<private> column: u32;
var<private> stride: u32;
var<private> base: u32;

fn locate(group: u32, local: u32) {
    // Neighbouring invocations take neighbouring addresses: along a row, or across columns.
    slot = select(local / LINES, local % SLOTS, CONTIGUOUS);
    local_line = select(local % LINES, local / SLOTS, CONTIGUOUS);
    live = group * LINES + local_line < params.lines;
    let line = min(group * LINES + local_line, params.lines - 1u);
    stride = select(params.stride, 1u, CONTIGUOUS);
    block = line / stride;
    column = line - block * stride;
    base = block * LENGTH * stride + column;
    for (var s = 0u; s < TWIDDLED_STEPS; s++) { // unrolled
        let angle = slot % SPAN[s] * (LENGTH / (RADIX[s] * SPAN[s]));
        for (var i = 1u; i < RADIX[s]; i++) { // unrolled
            step_twiddles[s][i] = twiddles[i * angle];
        }
    }
}

// Before `forward` and after `inverse`, v[i] is the sample at this position, for i < FIRST_RADIX.
fn sample_position(i: u32) -> u32 {
    return slot + i * (LENGTH / FIRST_RADIX);
}

fn has_samples() -> bool {
    return SLOTS == LENGTH / FIRST_RADIX || slot < LENGTH / FIRST_RADIX;
}

// After `forward` and before `inverse`, v[i] belongs at this position, for i < LAST_RADIX.
fn frequency_position(i: u32) -> u32 {
    return slot + i * (LENGTH / LAST_RADIX);
}

fn has_frequencies() -> bool {
    return SLOTS == LENGTH / LAST_RADIX || slot < LENGTH / LAST_RADIX;
}

fn cell(i: u32, radix: u32, span: u32) -> u32 {
    let index = slot / span * radix * span + slot % span + i * span;
    // A gap after every GAP cells stops the last step's even strides from all using one memory bank.
    return select(index * LINES + local_line, local_line * (CELLS / LINES) + index + index / GAP, CONTIGUOUS);
}

fn twist(i: u32) -> vec2f {
    return twiddles[LENGTH + frequency_position(i) * TWIST_SPAN + column / (stride / TWIST_SPAN)];
}

// The DFT of v, for any radix r. Inputs j and r − j share a cosine and a sine, and so do outputs.
// `sign` is 1 forward and −1 inverse.
fn butterfly(step: u32, sign: f32) {
    for (var s = 0u; s < STEPS; s++) { // unrolled
        if step == s {
            const r = RADIX[s];
            var sums: array<Element, FIRST_RADIX>;
            var differences: array<Element, FIRST_RADIX>;
            for (var j = 1u; j < INPUT_PAIRS[s]; j++) { // unrolled
                sums[j] = v[j] + v[r - j];
                differences[j] = times_i(v[j] - v[r - j]) * sign;
            }
            // An even radix has an input at r/2 with no partner.
            let unpaired = array(select(v[0], v[0] + v[r / 2u], r % 2u == 0u), select(v[0], v[0] - v[r / 2u], r % 2u == 0u));
            for (var k = 0u; k < OUTPUT_PAIRS[s]; k++) { // unrolled
                var cosines = unpaired[k % 2u];
                var sines = Element();
                for (var j = 1u; j < INPUT_PAIRS[s]; j++) { // unrolled
                    const root = ROOTS[FIRST_ROOT[s] + j * k % r];
                    cosines += root.x * sums[j];
                    sines += root.y * differences[j];
                }
                v[k] = cosines + sines;
                v[(r - k) % r] = cosines - sines;
            }
        }
    }
}

fn forward() {
    for (var s = 0u; s < STEPS; s++) { // unrolled
        let busy = SLOTS == LENGTH / RADIX[s] || slot < LENGTH / RADIX[s];
        if s > 0u {
            workgroupBarrier();
            if busy {
                for (var i = 0u; i < RADIX[s]; i++) { // unrolled
                    v[i] = exchange[cell(i, RADIX[s], SPAN[s])];
                }
            }
        }
        butterfly(s, 1.0);
        if s < LAST && busy {
            for (var i = 0u; i < RADIX[s]; i++) { // unrolled
                exchange[cell(i, RADIX[s], SPAN[s])] = select(times(v[i], step_twiddles[s][i]), v[i], i == 0u);
            }
        }
    }
    if TWIST && has_frequencies() {
        for (var i = 0u; i < LAST_RADIX; i++) { // unrolled
            v[i] = times(v[i], twist(i));
        }
    }
}

// The result is not divided by LENGTH.
fn inverse() {
    if TWIST && has_frequencies() {
        for (var i = 0u; i < LAST_RADIX; i++) { // unrolled
            v[i] = times(v[i], conjugate(twist(i)));
        }
    }
    for (var s = LAST; s < STEPS; s--) { // unrolled
        let busy = SLOTS == LENGTH / RADIX[s] || slot < LENGTH / RADIX[s];
        if s < LAST {
            workgroupBarrier();
            if busy {
                for (var i = 0u; i < RADIX[s]; i++) { // unrolled
                    let value = exchange[cell(i, RADIX[s], SPAN[s])];
                    v[i] = select(times(value, conjugate(step_twiddles[s][i])), value, i == 0u);
                }
            }
        }
        butterfly(s, -1.0);
        if s > 0u && busy {
            for (var i = 0u; i < RADIX[s]; i++) { // unrolled
                exchange[cell(i, RADIX[s], SPAN[s])] = v[i];
            }
        }
    }
}
