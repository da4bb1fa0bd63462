// Z Sᵀd over the halo, gathered from the lists of nonzero codes. An invocation owns eight outputs
// along x in every channel.

struct Params {
    // Its x counts blocks of eight.
    halo: vec3u,
    // The codes' frames and columns.
    frames: u32,
    width: u32,
    examples: u32,
    // 1 to add to what other filters have left in `unfolded`.
    accumulate: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var entries: texture_storage_2d<rg32uint, read>;
@group(0) @binding(2) var ranges: texture_storage_2d<rg32uint, read>;
@group(0) @binding(3) var rows: texture_storage_2d<rgba32float, read>;
// Axes (example, channel, t, y, x).
@group(0) @binding(4) var<storage, read_write> unfolded: array<vec4f>;

// The columns of codes that reach eight outputs.
const REACH = COLUMNS + 7u;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let halo = params.halo;
    let example = flat_index(id) / (halo.x * halo.y * halo.z);
    if example >= params.examples {
        return;
    }
    let at = coordinates(flat_index(id), halo.xzy).xzy;
    var left: array<vec4f, CHANNELS>;
    var right: array<vec4f, CHANNELS>;
    for (var step = 0u; step < FRAMES * REACH; step++) {
        let lag = step / REACH;
        // The tap under the eighth output. Places before the first wrap round to large numbers.
        let last = step % REACH;
        let t = at.x - lag;
        let x = 8u * at.z + 7u - last;
        if t < params.frames && x < params.width {
            let range = textureLoad(ranges, texel(((example * params.frames + t) * params.width + x) * halo.y + at.y));
            let offset = (lag * ROWS + at.y) * SHIFTS + last;
            for (var index = range.x; index < range.y; index++) {
                let entry = textureLoad(entries, texel(index));
                let value = bitcast<f32>(entry.x);
                if last >= 4u {
                    for (var c = 0u; c < CHANNELS; c++) { // unrolled
                        left[c] += value * textureLoad(rows, texel(entry.y + offset + c * FRAMES * ROWS * SHIFTS - 4u));
                    }
                }
                if last < SHIFTS {
                    for (var c = 0u; c < CHANNELS; c++) { // unrolled
                        right[c] += value * textureLoad(rows, texel(entry.y + offset + c * FRAMES * ROWS * SHIFTS));
                    }
                }
            }
        }
    }
    for (var c = 0u; c < CHANNELS; c++) { // unrolled
        let index = 2u * ((((example * CHANNELS + c) * halo.x + at.x) * halo.y + at.y) * halo.z + at.z);
        if params.accumulate == 1u {
            left[c] += unfolded[index];
            right[c] += unfolded[index + 1u];
        }
        unfolded[index] = left[c];
        unfolded[index + 1u] = right[c];
    }
}
