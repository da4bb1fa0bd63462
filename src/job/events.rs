//! `events`: lists where each filter occurs.

use dcsc_base::{Error, Result, Shape, message};
use dcsc_core::model::{Boundary, Code, CodeMaps, Codes, Dictionary, Model, Region, Tiling};
use dcsc_core::solver::encode::tile_margins;
use dcsc_core::solver::events::find;
use dcsc_core::solver::least_squares::MaskedDictionary;
use rayon::prelude::*;

use super::decode::check_codes;

/// A larger example is treated in overlapping tiles, because the fit needs dense samples.
const MAX_TILE_SAMPLES: usize = 1 << 22;

/// One occurrence of a filter in a signal.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Occurrence {
    /// The index of the example in [`Codes::examples`].
    pub example: usize,
    pub filter: usize,
    /// The coordinates `[t] [y] x` in the input, counted from 0, at which the filter's largest sample falls.
    pub position: Vec<usize>,
    /// The time from the start of the example, if the sample rate is known.
    pub seconds: Option<f64>,
    /// The least-squares factor of the filter, in the preprocessed signal.
    pub amplitude: f64,
}

/// Merges neighbouring codes that describe one occurrence of a filter, and fits the amplitudes by least squares.
///
/// `dictionary` must be the dictionary with which the codes were found. The result is sorted by example and position.
pub fn events(codes: &Codes, dictionary: &Dictionary) -> Result<Vec<Occurrence>> {
    check_codes(codes, dictionary)?;
    check_events(&codes.model, codes.is_debiased)?;
    let Model { penalty, l1_weights, boundary, .. } = &codes.model;
    let threshold = |filter: usize| penalty.beta * l1_weights.get(filter).unwrap_or(&1.0);
    // At the optimum, Dᵀr = βW·sign(z) + A·z for each nonzero code. After a refit, Dᵀr = 0.
    let residual_correlation = |code: &Code| match codes.is_debiased {
        true => 0.0,
        false => threshold(code.filter) * code.value.signum() + penalty.l2_weight * code.value,
    };
    let size = dictionary.size;
    let peaks: Vec<_> = dictionary.filters().map(|filter| peak_offsets(filter, size)).collect();
    let sources = codes.sources.iter().zip(&codes.channel_groups);
    let rates: Vec<Option<f64>> =
        sources.flat_map(|(source, &count)| std::iter::repeat_n(source.rate(), count)).collect();

    let of_example = |(example, maps): (usize, &CodeMaps)| {
        let rate = rates[example]
            .or(dictionary.training().and_then(|training| training.sample_rate.filter(|&rate| rate > 0.0)));
        let inner = maps.border.inner;
        let mut found = Vec::new();
        for tile in Tiling::new(maps.shape, tile_margins(size), MAX_TILE_SAMPLES / dictionary.channels).tiles(true) {
            let window = tile.window;
            let mask = (*boundary == Boundary::Masked).then(|| border_mask(maps, window).repeat(dictionary.channels));
            let matrix = MaskedDictionary { dictionary, shape: window.shape, mask: mask.as_deref() };
            let in_window = |code: &Code| Some(Code { position: window.local_index(code.position)?, ..*code });
            let local: Vec<Code> = maps.codes.iter().filter_map(in_window).collect();
            for event in find(matrix, &local, &residual_correlation, &threshold) {
                let at = maps.shape.index(window.whole_coordinates(window.shape.position(event.position)));
                // An event that a masked edge cuts off lies at its largest sample inside the input.
                let offsets = peaks[event.filter].iter().take(if mask.is_some() { usize::MAX } else { 1 });
                let mut inside = offsets
                    .filter_map(|&offset| maps.border.inner_index(maps.shape.position(maps.shape.moved(at, offset))));
                let peak = inside.next();
                found.extend(peak.filter(|_| tile.core.local_index(at).is_some()).map(|peak| (peak, event)));
            }
        }
        found.sort_by_key(|&(peak, event)| (peak, event.filter));
        found.into_iter().map(move |(peak, event)| {
            let coordinates = inner.position(peak);
            let time = coordinates[if inner.axes() == 3 { 0 } else { 2 }] as f64;
            let position = coordinates[3 - inner.axes()..].to_vec();
            Occurrence {
                example,
                filter: event.filter,
                position,
                seconds: rate.map(|rate| time / rate),
                amplitude: event.value,
            }
        })
    };
    Ok(codes.examples.par_iter().enumerate().flat_map_iter(of_example).collect())
}

/// Fails unless the codes of this model tell how far the penalty has shrunk them.
pub fn check_events(model: &Model, is_debiased: bool) -> Result<()> {
    match is_debiased || !(model.penalty.has_groups() || model.has_weight_maps) {
        true => Ok(()),
        false => Err(Error::Usage(message!(
            "events need ",
            [debias],
            " if there is a ",
            [group_weight],
            ", or if ",
            [l1_weights],
            " vary with the position"
        ))),
    }
}

/// The offsets from a code to the samples of its filter that are at least half as large as the largest, in falling order.
fn peak_offsets(filter: &[f64], size: Shape) -> Vec<[isize; 3]> {
    let mut taps: Vec<usize> = (0..filter.len()).collect();
    taps.sort_by(|&a, &b| filter[b].abs().total_cmp(&filter[a].abs()));
    let offset = |&tap: &usize| {
        [0, 1, 2].map(|axis| size.position(tap % size.volume())[axis] as isize - size.origin()[axis] as isize)
    };
    taps.iter().filter(|&&tap| filter[tap] / filter[taps[0]] >= 0.5).map(offset).collect()
}

/// 1 at each position of the window that lies in the input, and 0 in the border.
fn border_mask(maps: &CodeMaps, window: Region) -> Vec<f64> {
    let is_inside = |at: usize| maps.border.inner_index(window.whole_coordinates(window.shape.position(at))).is_some();
    (0..window.shape.volume()).map(|at| f64::from(is_inside(at))).collect()
}
