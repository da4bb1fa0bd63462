// Adds up the shares of `correlate_codes`. One tap of a quad of filters per invocation.

struct Params {
    first_quad: u32,
    filters: u32,
    shares: u32,
    // 1 to add to what other examples have left in `filters`.
    accumulate: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> shares: array<f32>;
@group(0) @binding(2) var<storage, read_write> filters: array<vec4f>;

const FLOATS = 4u * OWN * PARTS;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let first = flat_index(id) / (CHANNELS * TAPS) * 4u;
    if first >= params.filters {
        return;
    }
    let tap = coordinates(flat_index(id) % TAPS, vec3u(FRAMES, ROWS, COLUMNS));
    let frame = flat_index(id) / TAPS % CHANNELS * FRAMES + tap.x;
    let place = ((frame * ROW_TEXELS + tap.z / 4u) * ROWS + tap.y) * 4u + tap.z % 4u;
    let index = params.first_quad * CHANNELS * TAPS + flat_index(id);
    var sum = vec4f();
    if params.accumulate == 1u {
        sum = filters[index];
    }
    for (var share = 0u; share < params.shares; share++) {
        for (var i = 0u; i < FOUR; i++) { // unrolled
            if first + i < params.filters {
                sum[i] += shares[(share * params.filters + first + i) * FLOATS + place];
            }
        }
    }
    filters[index] = sum;
}
