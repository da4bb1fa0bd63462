// The arithmetic of `correlation.wgsl` in f32, which needs no scale.

alias Word = f32;
alias Sums = vec4f;

fn find_scales(first_list: u32, end_list: u32, lane: u32) {}

fn scale_of(tile: u32) -> f32 {
    return 1.0;
}

fn load_words(tile: Tile, at: vec3u, channel: u32, scale: f32) -> vec4f {
    return load_vector(tile, at, channel);
}

fn multiply_add(taps: vec4f, sample: f32, sums: Sums) -> Sums {
    return fma(taps, vec4f(sample), sums);
}

fn units(quad: u32, scale: f32) -> vec4f {
    return vec4f(1.0);
}
