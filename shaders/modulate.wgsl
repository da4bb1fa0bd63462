// Multiplies each line by a table while it pads or crops it: the three products of Bluestein's
// algorithm, which takes a DFT of any length. One output per invocation.

struct Params {
    outputs: u32,
    stride: u32,
    source_length: u32,
    output_length: u32,
    // −1 to conjugate the table, for the inverse.
    sign: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> table: array<vec2f>;
@group(0) @binding(2) var<storage, read> source: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> output: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let index = flat_index(id);
    if index >= params.outputs {
        return;
    }
    let row = index / params.stride;
    let line = row / params.output_length;
    let position = row - line * params.output_length;
    var value = vec2f();
    if position < params.source_length {
        let at = (line * params.source_length + position - row) * params.stride + index;
        value = times(source[at], table[position] * vec2f(1.0, params.sign));
    }
    output[index] = value;
}
