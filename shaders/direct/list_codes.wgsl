// Lists the nonzero codes of each column by row, so that those which reach any one row of the halo
// are one range of the list. A workgroup owns a segment of one column: GROUP rows of codes, their
// room in `entries`, and the ranges of the SEGMENT rows of the halo that only those reach.

struct Params {
    // The codes' frames, rows, and strips in a row.
    codes: vec3u,
    width: u32,
    // Of all examples.
    columns: u32,
    segments: u32,
    room: u32,
    strips: u32,
    first_quad: u32,
    quads: u32,
    beta: f32,
    rho: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var state: texture_storage_2d<rgba32float, read>;
@group(0) @binding(2) var marks: texture_storage_2d<rgba32uint, read>;
// The code's value, and the texel of its filter's row in `arrange_rows` that meets row 0 of the halo.
@group(0) @binding(3) var entries: texture_storage_2d<rg32uint, write>;
// Axes (example, t, x, row of the halo).
@group(0) @binding(4) var ranges: texture_storage_2d<rg32uint, write>;

const SEGMENT = GROUP - ROWS + 1u;

// Each round of the running sum reads one half and writes the other.
var<workgroup> totals: array<u32, 2u * GROUP>;

@compute @workgroup_size(GROUP)
fn main(id: Invocation) {
    let column = group_index(id) / params.segments;
    if column >= params.columns {
        return;
    }
    let height = params.codes.y;
    let row = (group_index(id) - column * params.segments) * SEGMENT + id.local;
    // Above the first row this wraps round to a large number.
    let y = row - (ROWS - 1u);
    let frame = column / params.width;
    let x = column - frame * params.width;
    let strip = (frame * params.codes.z + x / STRIP) * height;

    // A bit for each of at most 64 filters.
    var used = vec2u();
    if y < height {
        for (var quad = 0u; quad < params.quads; quad++) {
            let bits = (textureLoad(marks, texel(quad * params.strips + strip + y)) >> vec4u(x % STRIP)) & vec4u(1u);
            let shifted = dot(bits, vec4u(1u, 2u, 4u, 8u)) << (quad % 8u * 4u);
            used |= select(vec2u(shifted, 0u), vec2u(0u, shifted), quad >= 8u);
        }
    }
    let count = countOneBits(used.x) + countOneBits(used.y);

    var total = count;
    var half = 0u;
    for (var distance = 1u; distance < GROUP; distance *= 2u) {
        totals[half + id.local] = total;
        workgroupBarrier();
        if id.local >= distance {
            total += totals[half + id.local - distance];
        }
        half = GROUP - half;
    }
    totals[half + id.local] = total;
    workgroupBarrier();

    let start = group_index(id) * params.room;
    let rows = height + ROWS - 1u;
    if id.local < SEGMENT && row < rows {
        let range = vec2u(total - count, totals[half + id.local + ROWS - 1u]);
        textureStore(ranges, texel(column * rows + row), vec4u(start + range, 0u, 0u));
    }
    for (var entry = start + total - count; entry < start + total; entry++) {
        let k = select(firstTrailingBit(used.x), 32u + firstTrailingBit(used.y), used.x == 0u);
        used &= used - select(vec2u(1u, 0u), vec2u(0u, 1u), used.x == 0u);
        let u = textureLoad(state, texel((k / 4u * params.strips + strip) * STRIP + x % STRIP * height + y));
        let value = -params.rho * component(shrink(u, params.beta), k % 4u);
        let taps = ((4u * params.first_quad + k) * FILTER_ROWS - y) * SHIFTS;
        textureStore(entries, texel(entry), vec4u(bitcast<u32>(value), taps, 0u, 0u));
    }
}
