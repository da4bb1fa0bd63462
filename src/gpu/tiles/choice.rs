//! Chooses the size of the tiles, from a small model of a sweep's time on a card.

use dcsc_base::Shape;
use dcsc_core::model::ProblemSpec;

use super::shape::{MAX_POSITIONS, TileShape};
use super::tile::{colour_count, cut_axis};
use crate::gpu::DeviceLimits;

/// The lengths that are tried for each side of a tile.
const SIDES: [usize; 17] = [1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 24, 32, 48, 64, 128, 256];

// Times are in clock cycles. A latency is the time of a workgroup that runs alone, and an issue time is the time for
// which 32 of its lanes occupy an arithmetic unit.
const DISPATCH_LATENCY: f64 = 9000.0;
const ENTRY_LATENCY: f64 = 170.0;
const TAP_LATENCY: f64 = 14.0;
/// The added latency of a sum over several subgroups.
const EXCHANGE_LATENCY: f64 = 130.0;
const COPY_STEP_LATENCY: f64 = 90.0;
const ENTRY_ISSUE: f64 = 22.0;
const TAP_ISSUE: f64 = 6.0;
const TILE_ISSUE: f64 = 250.0;
const COPY_STEP_ISSUE: f64 = 30.0;
/// An update takes this many times as long if the region is not in workgroup memory.
const UNSTAGED_FACTOR: f64 = 3.0;
/// The arithmetic units of a mid-range card, and the workgroup memory that goes with each.
const UNITS: f64 = 128.0;
const UNIT_BYTES: f64 = 32768.0;
const ENTRIES_PER_POSITION: f64 = 0.4;
/// The longest list of a dispatch, as a multiple of the mean.
const UNEVENNESS: f64 = 2.5;
const SWEEPS_PER_SCAN: f64 = 8.0;

/// One way to cut one axis of all signals.
#[derive(Clone, Copy)]
struct AxisChoice {
    /// The longest span of any signal.
    length: usize,
    /// The spans and the colours of the largest signal.
    spans: usize,
    colours: usize,
}

fn axis_choices(axis: usize, taps: usize, largest: Shape, shapes: &[Shape]) -> Vec<AxisChoice> {
    // Beyond this size an axis is cut as a longer one would be, and cutting it takes time.
    let shorten = |shape: &Shape, side: usize| shape.extents()[axis].min(64 * (side + taps));
    let mut shapes = shapes.to_vec();
    shapes.sort_unstable_by_key(|shape| shape.extents()[axis]);
    shapes.dedup_by_key(|shape| shape.extents()[axis]);
    let choice = |side: usize| {
        let longest = |size: usize| size.div_ceil(cut_axis(size, taps, side).len());
        let length = shapes.iter().map(|shape| longest(shorten(shape, side))).max().expect("there is a shape");
        let spans = cut_axis(shorten(&largest, side), taps, length);
        let count = spans.len() * largest.extents()[axis] / shorten(&largest, side);
        AxisChoice { length, spans: count, colours: colour_count(&spans) }
    };
    // Each colour is a dispatch, so spans that are much shorter than a filter are never worth a try.
    let sides =
        SIDES.into_iter().filter(|&side| axis < 2 || shapes[0].axes() > 1 || 16 * side >= taps.min(MAX_POSITIONS));
    let mut choices: Vec<AxisChoice> = sides.map(choice).collect();
    choices.dedup_by_key(|choice| choice.length);
    choices
}

impl TileShape {
    /// Chooses the tiles that are predicted to be the fastest. Small tiles give a small problem enough workgroups, and
    /// large tiles have less overlap. A backend for a part of a problem gets the same choice as the whole problem.
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Self {
        let dictionary = spec.dictionary;
        let shapes = if spec.all_shapes.is_empty() { shapes } else { &spec.all_shapes };
        let largest = *shapes.iter().max_by_key(|shape| (shape.volume(), shape.extents())).expect("there is a shape");
        let taps = dictionary.filter_size.extents();
        let [frames, rows, columns] = [0, 1, 2].map(|axis| axis_choices(axis, taps[axis], largest, shapes));
        let examples = spec.total_positions as f64 / largest.volume() as f64;
        let (blocks, has_blocks) = (spec.blocks(), spec.requirements.penalty.has_blocks());
        let mut best = (
            f64::INFINITY,
            Self { dictionary, extents: [1; 3], is_masked: spec.is_masked(), blocks, has_blocks, limits },
        );
        for (t, y) in frames.iter().flat_map(|t| rows.iter().map(move |y| (t, y))) {
            for axes in columns.iter().map(|x| [t, y, x]) {
                let shape = Self { extents: axes.map(|axis| axis.length), ..best.1 };
                if shape.positions() > MAX_POSITIONS {
                    break;
                }
                let tiles = examples * axes.iter().map(|axis| axis.spans as f64).product::<f64>();
                let colours = axes.iter().map(|axis| axis.colours as f64).product();
                let time = shape.sweep_time(tiles, colours, spec.total_positions as f64);
                if time < best.0 {
                    best = (time, shape);
                }
            }
        }
        best.1
    }

    /// The time of a sweep, with its share of a scan.
    fn sweep_time(&self, tiles: f64, colours: f64, positions: f64) -> f64 {
        let taps = self.lane_taps() as f64;
        let (slowdown, copy_steps, bytes) = match self.pitch() {
            Some(pitch) => (1.0, self.copy_steps()[1] as f64, self.walk_bytes(pitch)),
            None => (UNSTAGED_FACTOR, 0.0, self.walk_bytes(0)),
        };
        let entries = slowdown * ENTRIES_PER_POSITION * positions / tiles;
        let exchange = if self.lanes() > self.subgroup_size() { EXCHANGE_LATENCY } else { 0.0 };
        let latency =
            |entries: f64| entries * (ENTRY_LATENCY + exchange + TAP_LATENCY * taps) + COPY_STEP_LATENCY * copy_steps;
        let issue = TILE_ISSUE + COPY_STEP_ISSUE * copy_steps + entries * (ENTRY_ISSUE + TAP_ISSUE * taps);
        let of_unit = (issue * self.lanes() as f64 / 32.0).max(latency(entries) * bytes as f64 / UNIT_BYTES);
        let of_colour = DISPATCH_LATENCY + latency(UNEVENNESS * entries).hypot(of_unit * tiles / colours / UNITS);
        // Each vector of taps costs about as much to load as six multiply-adds.
        let scan = tiles * (self.scan_items() * self.dictionary.taps() * (4 * self.strip() + 6)) as f64;
        colours * of_colour + scan / (32.0 * UNITS * SWEEPS_PER_SCAN)
    }
}
