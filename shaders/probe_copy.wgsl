// The plainest copy, whose rate is the roof for every kernel's traffic. One vector per invocation.

struct Params {
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> source: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> output: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    if flat_index(id) < params.count {
        output[flat_index(id)] = source[flat_index(id)];
    }
}
