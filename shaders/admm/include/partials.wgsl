// Reads a sum over packed filters. The sum is stored in chunks, and its real part is the wanted signal. The kernel
// must declare `partials`, `mirror`, and `params` with `chunks`, `chunk_stride` and `volume`.

#include "common.wgsl"

// The spectrum of the real part: (P(f) + conj P(−f)) / 2.
fn real_part(plane: u32, frequency: u32, mirrored: u32) -> vec2f {
    var sum = vec2f();
    for (var chunk = 0u; chunk < params.chunks; chunk++) {
        let start = chunk * params.chunk_stride + plane * params.volume;
        sum += partials[start + frequency] + conjugate(partials[start + mirrored]);
    }
    return 0.5 * sum;
}
