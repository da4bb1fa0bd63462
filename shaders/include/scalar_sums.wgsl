alias Sums = f32;

fn merge(a: Sums, b: Sums) -> Sums {
    return a + b;
}
