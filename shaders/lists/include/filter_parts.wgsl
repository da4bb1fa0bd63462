// The partial sums of S Zᵀγ. A filter's rows have axes (x, channel), and are cut into vectors of four taps. PARTS
// invocations share one filter, and part p owns the vectors p, p + PARTS and so on. The partial sums have axes (partial
// sum, filter, vector).

#include "tile.wgsl"

const TAP_ROW_VECTORS = (FILTER_COLUMNS * CHANNELS + 3u) / 4u;
const TAP_VECTORS = FILTER_FRAMES * FILTER_ROWS * TAP_ROW_VECTORS;
