// Sums over packed filters have the wanted signal as their real part, and come in chunks.
// The kernel declares `partials`, `mirror`, and `params` with `chunks`, `chunk_stride` and `volume`.

// The spectrum of the real part: (P(f) + conj P(−f)) / 2.
fn real_part(plane: u32, frequency: u32, mirrored: u32) -> vec2f {
    var sum = vec2f();
    for (var chunk = 0u; chunk < params.chunks; chunk++) {
        let start = chunk * params.chunk_stride + plane * params.volume;
        sum += partials[start + frequency] + conjugate(partials[start + mirrored]);
    }
    return 0.5 * sum;
}
