// Moves a line between the registers of `fft.wgsl` and the kernel's array `lines`.

#include "fft.wgsl"

fn load_samples() {
    if has_samples() {
        for (var i = 0u; i < FIRST_RADIX; i++) { // unrolled
            v[i] = lines[base + sample_position(i) * stride];
        }
    }
}

fn store_samples() {
    if live && has_samples() {
        for (var i = 0u; i < FIRST_RADIX; i++) { // unrolled
            lines[base + sample_position(i) * stride] = v[i];
        }
    }
}

fn load_frequencies() {
    if has_frequencies() {
        for (var i = 0u; i < LAST_RADIX; i++) { // unrolled
            v[i] = lines[base + frequency_position(i) * stride];
        }
    }
}

fn store_frequencies() {
    if live && has_frequencies() {
        for (var i = 0u; i < LAST_RADIX; i++) { // unrolled
            lines[base + frequency_position(i) * stride] = v[i];
        }
    }
}
