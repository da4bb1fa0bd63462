// A plain sum of floats, for `reduce.wgsl`.

alias Sums = f32;

fn merge(a: Sums, b: Sums) -> Sums {
    return a + b;
}
