// The layout of the shifted filters of `region.wgsl`. The shifts are the multiples of SHIFT_STEP below 4. One
// vector of zeros comes before the filters.

#include "tile.wgsl"

const SHIFTS = 4u / SHIFT_STEP;
const SHIFTED_VECTORS = FILTER_FRAMES * FILTER_ROWS * FILTER_ROW_VECTORS;
