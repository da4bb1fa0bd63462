// Converts between the transform of a sample vector and the spectrum of the vector's signals. A pair of examples needs
// no conversion, because a real filter treats both parts of a complex signal alike.
//
// A single example is HALVED: its even and odd samples are the two parts of a complex signal of half the length. The
// transform at one position and at the opposite position then holds the spectrum at two frequencies that are half a
// period apart. An invocation owns both positions. The kernel must declare `mirror_pairs`.

#include "common.wgsl"

struct MirrorPair {
    index: u32,
    opposite: u32,
    frequencies: vec2u,
    // e^(−2πik/n), where k is the first frequency along x.
    twiddle: vec2f,
}

fn mirror_pair(index: u32) -> MirrorPair {
    if HALVED {
        return mirror_pairs[index];
    }
    return MirrorPair(index, index, vec2u(index), vec2f());
}

fn split(value: vec2f, opposite: vec2f, twiddle: vec2f) -> array<vec2f, 2> {
    if !HALVED {
        return array(value, value);
    }
    let even = 0.5 * (value + conjugate(opposite));
    let odd = 0.5 * times(times_i(conjugate(opposite) - value), twiddle);
    return array(even + odd, even - odd);
}

// The inverse of `split`.
fn join(spectrum: array<vec2f, 2>, twiddle: vec2f) -> array<vec2f, 2> {
    if !HALVED {
        return spectrum;
    }
    let even = 0.5 * (spectrum[0] + spectrum[1]);
    let odd = 0.5 * times(times_i(spectrum[0] - spectrum[1]), conjugate(twiddle));
    return array(even + odd, conjugate(even - odd));
}
