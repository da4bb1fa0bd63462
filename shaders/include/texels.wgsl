// Arranged filters are in textures, because kernels gather from them. A texture holds a one-dimensional array in rows
// of TEXTURE_WIDTH.

fn texel(index: u32) -> vec2u {
    return vec2u(index % TEXTURE_WIDTH, index / TEXTURE_WIDTH);
}
