// Between the transform of a vector of samples and the spectrum of its signals. A pair of examples
// needs nothing, since a real filter treats both parts of a complex signal alike.
//
// A lone example is HALVED: its even and odd samples are the two parts, at half the length. The
// transform at a place and its opposite then holds the spectrum at two frequencies, half a period
// apart. An invocation owns both places. The kernel declares `places`.

struct Place {
    own: u32,
    opposite: u32,
    frequencies: vec2u,
    // e^(−2πik/n), for the first frequency's k along x.
    turn: vec2f,
}

fn place_of(index: u32) -> Place {
    if HALVED {
        return places[index];
    }
    return Place(index, index, vec2u(index), vec2f());
}

fn split(own: vec2f, opposite: vec2f, turn: vec2f) -> array<vec2f, 2> {
    if !HALVED {
        return array(own, own);
    }
    let even = 0.5 * (own + conjugate(opposite));
    let odd = 0.5 * times(times_i(conjugate(opposite) - own), turn);
    return array(even + odd, even - odd);
}

// The inverse of `split`.
fn join(spectrum: array<vec2f, 2>, turn: vec2f) -> array<vec2f, 2> {
    if !HALVED {
        return spectrum;
    }
    let even = 0.5 * (spectrum[0] + spectrum[1]);
    let odd = 0.5 * times(times_i(spectrum[0] - spectrum[1]), conjugate(turn));
    return array(even + odd, conjugate(even - odd));
}
