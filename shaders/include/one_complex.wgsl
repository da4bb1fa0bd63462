// The element type of signal-sized arrays: one complex number.
alias Element = vec2f;

fn times_i(a: Element) -> Element {
    return vec2f(-a.y, a.x);
}
