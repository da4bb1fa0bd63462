// Dᵀ(w·samples) as a matrix product in registers. An invocation owns one quad of filters at one strip.
// A tile takes GROUPS_PER_TILE workgroups. The kernel must declare `samples`, `mask`, and `filters`
// with axes (channel, t, y, x, quad).

#include "strips.wgsl"
#include "weighted_samples.wgsl"

// A chunk is CHUNK taps of one row of a filter. Every strip and every chunk starts at a multiple of four.
const CHUNKS = (FILTER_COLUMNS + CHUNK - 1u) / CHUNK;

struct Strip {
    index: u32,
    quad: u32,
    // The strip's first position, as coordinates and as an index.
    at: vec3u,
    position: u32,
    // The number of the strip's positions that lie in the tile.
    length: u32,
}

// If the region is STAGED, it is copied to workgroup memory, with axes (channel, t, y, vector of four columns).
var<workgroup> region: array<vec4f, STAGED_VECTORS>;
var<private> correlations: array<vec4f, STRIP>;

// The last invocations of a tile are left over, and have no strip.
fn has_strip(id: Invocation) -> bool {
    let item = group_index(id) % GROUPS_PER_TILE * GROUP + id.local;
    return item < STRIPS * QUADS;
}

fn own_strip(id: Invocation, tile: Tile) -> Strip {
    let item = group_index(id) % GROUPS_PER_TILE * GROUP + id.local;
    let at = coordinates(item / QUADS, vec3u(TILE_FRAMES, TILE_ROWS, STRIPS_PER_ROW)) * vec3u(1u, 1u, STRIP);
    let length = select(0u, min(tile.extents.z - at.z, STRIP), all(at < tile.extents));
    return Strip(item / QUADS, item % QUADS, at, strip_position(item / QUADS), length);
}

// `row` is (channel, t, y).
fn load_vector(tile: Tile, row: vec3u, vector: u32) -> vec4f {
    return weighted_samples(sample_indices(tile, row.yz, 4u * vector + FOUR, vec4u(row.x)));
}

// Every invocation of the workgroup must call this function.
fn stage_region(tile: Tile, local: u32) {
    if STAGED {
        for (var index = local; index < STAGED_VECTORS; index += GROUP) {
            let row = coordinates(index / STAGED_ROW_VECTORS, vec3u(CHANNELS, REGION_FRAMES, REGION_ROWS));
            region[index] = load_vector(tile, row, index % STAGED_ROW_VECTORS);
        }
        workgroupBarrier();
    }
}

// Fills `correlations`. The values beyond the strip's length have no meaning.
fn correlate(tile: Tile, strip: Strip) {
    for (var chunk = 0u; chunk < CHANNELS * FILTER_FRAMES * FILTER_ROWS * CHUNKS; chunk++) {
        let row = chunk / CHUNKS;
        let first_column = chunk % CHUNKS * CHUNK;
        let at = coordinates(row, vec3u(CHANNELS, FILTER_FRAMES, FILTER_ROWS)) + vec3u(0u, strip.at.xy);
        let first_vector = (strip.at.z + first_column) / 4u;
        var window: array<vec4f, WINDOW_VECTORS>;
        for (var i = 0u; i < WINDOW_VECTORS; i++) { // unrolled
            if STAGED {
                window[i] = region[((at.x * REGION_FRAMES + at.y) * REGION_ROWS + at.z) * STAGED_ROW_VECTORS + first_vector + i];
            } else {
                window[i] = load_vector(tile, at, first_vector + i);
            }
        }
        for (var j = 0u; j < CHUNK; j++) { // unrolled
            let column = min(first_column + j, FILTER_COLUMNS - 1u);
            let is_tap = (CHUNKS - 1u) * CHUNK + j < FILTER_COLUMNS || column == first_column + j;
            let taps = select(vec4f(), filters[(row * FILTER_COLUMNS + column) * QUADS + strip.quad], is_tap);
            for (var i = 0u; i < STRIP; i++) { // unrolled
                correlations[i] = fma(taps, vec4f(window[(i + j) / 4u][(i + j) % 4u]), correlations[i]);
            }
        }
    }
}
