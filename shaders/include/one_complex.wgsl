// Signal-sized arrays hold one complex number an element.
alias Element = vec2f;

fn times_i(a: Element) -> Element {
    return vec2f(-a.y, a.x);
}
