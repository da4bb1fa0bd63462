// The arithmetic of `correlation.wgsl` on 8-bit integers, of which a card multiplies four pairs in one instruction. The
// error is about 1% of a typical sample. After their words, `filters` holds each filter's largest tap.

alias Word = u32;
alias Sums = vec4i;

// The bits of each region's largest sample. Positive floats have the same order as their bits. Each tile has its own
// scale, so that its candidates do not depend on which tiles share its workgroup.
var<workgroup> largest_samples: array<atomic<u32>, GROUP_TILES>;

fn find_scales(first_list: u32, end_list: u32, lane: u32) {
    if lane < GROUP_TILES {
        atomicStore(&largest_samples[lane], 0u);
    }
    workgroupBarrier();
    for (var list = first_list + tile_of_lane(lane); list < end_list; list += GROUP / TILE_LANES) {
        let tile = unpack_tile(tiles[list]);
        var sizes = vec4f(1e-30);
        for (var index = lane % TILE_LANES; index < CHANNELS * PLANE_VECTORS; index += TILE_LANES) {
            let at = coordinates(index / CHANNELS, vec3u(REGION_EXTENTS.xy, ROW_VECTORS));
            sizes = max(sizes, abs(load_vector(tile, at, index % CHANNELS)));
        }
        atomicMax(&largest_samples[list - first_list], bitcast<u32>(max(max(sizes.x, sizes.y), max(sizes.z, sizes.w))));
    }
    workgroupBarrier();
}

// The factor that brings the samples of one of the workgroup's tiles between −1 and 1.
fn scale_of(tile: u32) -> f32 {
    return 1.0 / bitcast<f32>(atomicLoad(&largest_samples[tile]));
}

fn load_words(tile: Tile, at: vec3u, channel: u32, scale: f32) -> vec4u {
    let low = pack4x8snorm(scale * load_vector(tile, at, channel));
    let high = pack4x8snorm(scale * load_vector(tile, at + vec3u(0u, 0u, 1u), channel));
    return vec4u(low, (vec3u(low) >> vec3u(8u, 16u, 24u)) | (vec3u(high) << vec3u(24u, 16u, 8u)));
}

fn multiply_add(taps: vec4u, word: u32, sums: Sums) -> Sums {
    return sums + vec4i(dot4I8Packed(taps.x, word), dot4I8Packed(taps.y, word), dot4I8Packed(taps.z, word), dot4I8Packed(taps.w, word));
}

fn units(quad: u32, scale: f32) -> vec4f {
    return bitcast<vec4f>(filters[TAPS / FILTER_COLUMNS * ROW_WORDS * QUADS + quad]) / (127.0 * 127.0) / scale;
}
