// Four plain sums of floats, for `reduce.wgsl`.

alias Sums = vec4f;

fn merge(a: Sums, b: Sums) -> Sums {
    return a + b;
}
