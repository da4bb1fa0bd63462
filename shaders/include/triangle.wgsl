// The index of an entry in the lower triangle of a CHANNELS × CHANNELS matrix. There is one matrix for each of
// `params.count` frequencies. The entries are stored by columns, with the frequency as the fastest axis.
fn entry(row: u32, column: u32, frequency: u32) -> u32 {
    return (column * (2u * CHANNELS - column - 1u) / 2u + row) * params.count + frequency;
}
