// Dᵀ(w·samples) as a matrix product in registers. A *strip* is STRIP positions of a tile along x, and an *item* is one
// quad of filters at one strip. Each invocation owns one item, so a workgroup may reach into several tiles.
//
// A `Word` holds PACK samples or taps that are neighbours along x. The kernel must declare `tiles`, `samples`, `mask`,
// and `filters` with axes (channel, t, y, word, quad).

#include "exact.wgsl" if !ROUGH
#include "rough.wgsl" if ROUGH
#include "mask_weight.wgsl"
#include "tile.wgsl"

const STRIP_EXTENTS = vec3u(TILE_FRAMES, TILE_ROWS, (TILE_COLUMNS + STRIP - 1u) / STRIP);
const TILE_ITEMS = STRIP_EXTENTS.x * STRIP_EXTENTS.y * STRIP_EXTENTS.z * QUADS;
const ROW_WORDS = (FILTER_COLUMNS + PACK - 1u) / PACK;
// A chunk is CHUNK words of one row of a filter. Every strip and every chunk starts at a multiple of four columns.
const CHUNKS = (ROW_WORDS + CHUNK - 1u) / CHUNK;
const PLANE_VECTORS = REGION_EXTENTS.x * REGION_EXTENTS.y * ROW_VECTORS;
const TILE_VECTORS = STAGED_CHANNELS * PLANE_VECTORS;

struct Item {
    // The index of a set of tiles.
    list: u32,
    quad: u32,
    // The strip's first position, as coordinates and as an index.
    at: vec3u,
    position: u32,
    // The number of the strip's positions that lie in the tile.
    length: u32,
}

// If the regions are STAGED, a few channels at a time are copied to workgroup memory, with axes (tile, channel, t, y,
// vector). A vector has the words that start at four neighbouring columns.
var<workgroup> regions: array<vec4<Word>, select(1u, GROUP_TILES * TILE_VECTORS, STAGED)>;
var<private> correlations: array<Sums, STRIP>;

// The one of the joined signals that is being correlated.
var<private> member: u32;

fn tile_of(list: u32) -> Tile {
    return unpack_tile(tiles[list * JOINED + select(0u, member, JOINED > 1u)]);
}

// The invocations after the last tile get an item of no length.
fn item_of(index: u32) -> Item {
    let list = min(index / TILE_ITEMS, params.tiles / JOINED - 1u);
    let extents = tile_of(list).extents;
    let at = coordinates(index % TILE_ITEMS / QUADS, STRIP_EXTENTS) * vec3u(1u, 1u, STRIP);
    let length = select(0u, min(extents.z - at.z, STRIP), all(at < extents) && list == index / TILE_ITEMS);
    return Item(list, index % QUADS, at, (at.x * TILE_ROWS + at.y) * TILE_COLUMNS + at.z, length);
}

// w·samples at four columns of one channel. `at` is (t, y, vector). Beyond the region, the nearest sample is taken.
fn load_vector(tile: Tile, at: vec3u, channel: u32) -> vec4f {
    let last = tile.extents + FILTER_EXTENTS - 2u;
    var vector: vec4f;
    for (var j = 0u; j < QUAD; j++) { // unrolled
        let point = min(vec3u(at.xy, 4u * at.z + j), last);
        let index = sample_index(tile, point * TO_SAMPLES + vec3u(0u, 0u, min(channel, CHANNELS - 1u)));
        vector[j] = mask_weight(index) * samples[index];
    }
    return vector;
}

// TILE_LANES invocations copy a region together, so small regions are copied side by side.
fn tile_of_lane(lane: u32) -> u32 {
    return select(0u, lane / TILE_LANES, TILE_LANES < GROUP);
}

fn stage_regions(first_list: u32, end_list: u32, first_channel: u32, lane: u32) {
    for (var list = first_list + tile_of_lane(lane); list < end_list; list += GROUP / TILE_LANES) {
        let tile = tile_of(list);
        let scale = scale_of(list - first_list);
        for (var index = lane % TILE_LANES; index < TILE_VECTORS; index += TILE_LANES) {
            // Neighbouring invocations take neighbouring channels, which are neighbours in `samples`.
            let channel = index % STAGED_CHANNELS;
            let vector = index / STAGED_CHANNELS;
            let at = coordinates(vector, vec3u(REGION_EXTENTS.xy, ROW_VECTORS));
            let place = (list - first_list) * TILE_VECTORS + channel * PLANE_VECTORS + vector;
            regions[place] = load_words(tile, at, first_channel + channel, scale);
        }
    }
}

// Adds some channels to `correlations`. `first_vector` is the index in `regions` of the strip's first sample.
fn correlate_channels(item: Item, first_vector: u32, first_channel: u32, scale: f32) {
    let tile = tile_of(item.list);
    let rows = min(STAGED_CHANNELS, CHANNELS - first_channel) * FILTER_FRAMES * FILTER_ROWS;
    for (var chunk = 0u; chunk < rows * CHUNKS; chunk++) {
        let first_word = chunk % CHUNKS * CHUNK;
        // The coordinates of a row are (channel, t, y).
        let row = coordinates(chunk / CHUNKS, vec3u(STAGED_CHANNELS, FILTER_FRAMES, FILTER_ROWS));
        var window: array<vec4<Word>, WINDOW_VECTORS>;
        for (var i = 0u; i < WINDOW_VECTORS; i++) { // unrolled
            if STAGED {
                let start = row.x * PLANE_VECTORS + (row.y * REGION_EXTENTS.y + row.z) * ROW_VECTORS + first_word * PACK / 4u;
                window[i] = regions[first_vector + start + i];
            } else {
                let at = vec3u(item.at.xy + row.yz, (item.at.z + first_word * PACK) / 4u + i);
                window[i] = load_words(tile, at, first_channel + row.x, scale);
            }
        }
        let row_start = (first_channel * FILTER_FRAMES * FILTER_ROWS + chunk / CHUNKS) * ROW_WORDS;
        for (var j = 0u; j < CHUNK; j++) { // unrolled
            let word = min(first_word + j, ROW_WORDS - 1u);
            let has_taps = (CHUNKS - 1u) * CHUNK + j < ROW_WORDS || word == first_word + j;
            let taps = select(vec4<Word>(), filters[(row_start + word) * QUADS + item.quad], has_taps);
            for (var i = 0u; i < STRIP; i++) { // unrolled
                correlations[i] = multiply_add(taps, window[(i + PACK * j) / 4u][(i + PACK * j) % 4u], correlations[i]);
            }
        }
    }
}

// Fills `correlations`, and returns the factors by which they must be multiplied. The values beyond the item's length
// have no meaning. Every invocation of the workgroup must call this function.
fn correlate(group: u32, lane: u32, item: Item) -> vec4f {
    let first_list = group * GROUP / TILE_ITEMS;
    let end_list = min((group * GROUP + GROUP - 1u) / TILE_ITEMS + 1u, params.tiles / JOINED);
    let first_vector = (item.list - first_list) * TILE_VECTORS + (item.at.x * REGION_EXTENTS.y + item.at.y) * ROW_VECTORS + item.at.z / 4u;
    find_scales(first_list, end_list, lane);
    let scale = scale_of(item.list - first_list);
    for (var channel = 0u; channel < CHANNELS; channel += STAGED_CHANNELS) {
        if STAGED {
            workgroupBarrier();
            stage_regions(first_list, end_list, channel, lane);
            workgroupBarrier();
        }
        correlate_channels(item, first_vector, channel, scale);
    }
    return units(item.quad, scale);
}
