// The element type of code-sized arrays: a quad of four real maps, as z₀ + i·z₁ and z₂ + i·z₃. One complex transform
// thus handles two real maps. Filters are packed as d₀ − i·d₁, so that the real part of a product is d₀∗z₀ + d₁∗z₁.
alias Element = vec4f;

fn times_i(a: Element) -> Element {
    return vec4f(-a.y, a.x, -a.w, a.z);
}

fn conjugate_both(a: Element) -> Element {
    return vec4f(a.x, -a.y, a.z, -a.w);
}

// a₀b₀ + a₁b₁.
fn sum_of_products(a: Element, b: Element) -> vec2f {
    let products = a * b.xxzz + times_i(a) * b.yyww;
    return products.xy + products.zw;
}
