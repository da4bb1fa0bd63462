// The lower triangle of a CHANNELS × CHANNELS matrix for each of `params.count` frequencies,
// column after column, with the frequency innermost.
fn entry(row: u32, column: u32, frequency: u32) -> u32 {
    return (column * (2u * CHANNELS - column - 1u) / 2u + row) * params.count + frequency;
}
