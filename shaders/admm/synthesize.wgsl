// The last forward stage of the maps, and Σₖ d̂ₖⱼ·(map k) over one chunk of the quads, for BLOCK channels. An
// invocation owns its frequencies of that chunk and those channels.

#include "common.wgsl"
#include "fft.wgsl"

struct Params {
    // The number of lines in one quad, over all examples.
    lines: u32,
    stride: u32,
    volume: u32,
    quads: u32,
    chunks: u32,
    chunk_stride: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> twiddles: array<vec2f>;
// Axes (example, quad, frequency).
@group(0) @binding(2) var<storage, read> maps: array<Element>;
// Axes (quad, channel, frequency).
@group(0) @binding(3) var<storage, read> dictionary: array<Element>;
// Axes (chunk, example, channel, frequency).
@group(0) @binding(4) var<storage, read_write> partials: array<vec2f>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group_id: vec3u, @builtin(local_invocation_index) lane: u32) {
    let groups = (params.lines + LINES - 1u) / LINES;
    let part = workgroup_index(group_id) / groups;
    let chunk = part % params.chunks;
    let first_channel = part / params.chunks * BLOCK;
    locate(workgroup_index(group_id) % groups, lane);
    let example = base / params.volume;
    let frequency = base - example * params.volume;

    var sums: array<array<vec2f, LAST_RADIX>, BLOCK>;
    for (var quad = chunk; quad < params.quads; quad += params.chunks) {
        if has_samples() {
            let map = (example * params.quads + quad) * params.volume + frequency;
            for (var i = 0u; i < FIRST_RADIX; i++) { // unrolled
                v[i] = maps[map + sample_position(i) * stride];
            }
        }
        forward();
        if has_frequencies() {
            for (var j = 0u; j < BLOCK; j++) { // unrolled
                let d = (quad * CHANNELS + min(first_channel + j, CHANNELS - 1u)) * params.volume + frequency;
                for (var i = 0u; i < LAST_RADIX; i++) { // unrolled
                    sums[j][i] += sum_of_products(v[i], dictionary[d + frequency_position(i) * stride]);
                }
            }
        }
        if STEPS > 1u {
            // The next quad's first step overwrites cells that other invocations are still reading.
            workgroupBarrier();
        }
    }

    for (var j = 0u; j < BLOCK; j++) { // unrolled
        if live && has_frequencies() && first_channel + j < CHANNELS {
            let plane = chunk * params.chunk_stride + (example * CHANNELS + first_channel + j) * params.volume;
            for (var i = 0u; i < LAST_RADIX; i++) { // unrolled
                let at = plane + frequency + frequency_position(i) * stride;
                if ACCUMULATE {
                    sums[j][i] += partials[at];
                }
                partials[at] = sums[j][i];
            }
        }
    }
}
