//! `events`: lists where each filter occurs.

use std::borrow::Cow;

use dcsc_base::{Error, Result, message};
use dcsc_core::model::{Boundary, Code, CodeMaps, Codes, Dictionary, Model, Region, Tiling};
use dcsc_core::solver::encode::tile_margins;
use dcsc_core::solver::events::find;
use dcsc_core::solver::least_squares::MaskedDictionary;
use rayon::prelude::*;

use super::decode::{check_codes, real_filters};

/// A larger example is treated in overlapping tiles, because the fit needs dense samples.
const MAX_TILE_SAMPLES: usize = 1 << 22;
/// The bytes of the fit for each sample of a tile, with dense codes.
const SAMPLE_BYTES: f64 = 200.0;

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
    /// The least-squares factor of the filter, in the preprocessed signal. For complex codes, its modulus.
    pub amplitude: f64,
    /// For complex codes, the angle of that factor in radians, from −π to π.
    pub phase: Option<f64>,
}

/// Merges neighbouring codes that describe one occurrence of a filter, and fits the amplitudes by least squares.
///
/// `dictionary` must be the dictionary with which the codes were found. The result is sorted by example and position.
pub fn events(codes: &Codes, dictionary: &Dictionary) -> Result<Vec<Occurrence>> {
    let finder = EventFinder::new(codes, dictionary, f64::INFINITY)?;
    let of_example = |(example, maps): (usize, &CodeMaps)| {
        let in_window = |window: Region| Ok(maps.codes.iter().filter_map(|code| local_code(window, code)).collect());
        finder.of_example(example, &mut { in_window }).map(Vec::from_iter)
    };
    Ok(codes.examples.par_iter().enumerate().map(of_example).collect::<Result<Vec<_>>>()?.concat())
}

/// A code of an example at its position in a window, if it lies there.
pub fn local_code(window: Region, code: &Code) -> Option<Code> {
    Some(Code { position: window.local_index(code.position)?, ..*code })
}

pub struct EventFinder<'a> {
    codes: &'a Codes,
    /// The real filters that the codes refer to.
    dictionary: Cow<'a, Dictionary>,
    max_tile_positions: usize,
    peaks: Vec<Vec<[isize; 3]>>,
    /// The sample rate of each example.
    rates: Vec<Option<f64>>,
}

impl<'a> EventFinder<'a> {
    /// The maps of `codes` may be empty. The fit of one example takes about `max_bytes` at most.
    pub fn new(codes: &'a Codes, dictionary: &'a Dictionary, max_bytes: f64) -> Result<Self> {
        check_codes(codes, dictionary)?;
        check_events(&codes.model, codes.is_debiased)?;
        let learned_rate = dictionary.training().and_then(|training| training.sample_rate.filter(|&rate| rate > 0.0));
        let sources = codes.sources.iter().zip(&codes.channel_groups);
        let peaks = dictionary.filters().map(|filter| peak_offsets(filter, dictionary)).collect();
        let dictionary = real_filters(codes, dictionary);
        Ok(Self {
            codes,
            max_tile_positions: MAX_TILE_SAMPLES.min((max_bytes / SAMPLE_BYTES) as usize) / dictionary.channels,
            dictionary,
            peaks,
            rates: sources
                .flat_map(|(source, &count)| std::iter::repeat_n(source.rate().or(learned_rate), count))
                .collect(),
        })
    }

    pub fn has_seconds(&self) -> bool {
        self.rates.iter().any(Option::is_some)
    }

    /// `codes_in` returns the [local](local_code) codes of a window of the example.
    pub fn of_example(
        &self,
        example: usize,
        codes_in: &mut dyn FnMut(Region) -> Result<Vec<Code>>,
    ) -> Result<impl Iterator<Item = Occurrence> + use<>> {
        let Self { codes, dictionary, peaks, rates, .. } = self;
        let maps = &codes.examples[example];
        let Model { penalty, l1_weights, boundary, .. } = &codes.model;
        let threshold = |filter: usize| penalty.beta * l1_weights.get(filter).unwrap_or(&1.0);
        // At the optimum, Dᵀr = βW·sign(z) + A·z for each nonzero code. After a refit, Dᵀr = 0. Any
        // fitted background and outliers are not in r, so the events are fitted to the signal without them.
        let shrinkage = |filter: usize, modulus: f64| match codes.is_debiased {
            true => 0.0,
            false => threshold(filter) + penalty.l2_weight * modulus,
        };
        let size = dictionary.size;
        let (rate, is_complex) = (rates[example], codes.is_complex);
        let inner = maps.border.inner;
        let mut found = Vec::new();
        for tile in Tiling::new(maps.shape, tile_margins(size), self.max_tile_positions).tiles(true) {
            let window = tile.window;
            let mask = (*boundary == Boundary::Masked).then(|| border_mask(maps, window).repeat(dictionary.channels));
            let matrix = MaskedDictionary { dictionary, shape: window.shape, mask: mask.as_deref() };
            let local = codes_in(window)?;
            for event in find(matrix, codes.parts(), &local, &shrinkage, &threshold) {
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
        Ok(found.into_iter().map(move |(peak, event)| {
            let coordinates = inner.position(peak);
            let time = coordinates[if inner.axes() == 3 { 0 } else { 2 }] as f64;
            let position = coordinates[3 - inner.axes()..].to_vec();
            Occurrence {
                example,
                filter: event.filter,
                position,
                seconds: rate.map(|rate| time / rate),
                amplitude: if is_complex { event.value.norm() } else { event.value.re },
                phase: is_complex.then(|| event.value.arg()),
            }
        }))
    }
}

/// Fails unless the codes of this model tell how far the penalty has shrunk them.
pub fn check_events(model: &Model, is_debiased: bool) -> Result<()> {
    match is_debiased
        || !(model.penalty.group_weight > 0.0 || model.penalty.joint_weight > 0.0 || model.has_weight_maps)
    {
        true => Ok(()),
        false => Err(Error::Usage(message!(
            "events need ",
            [debias],
            " if there is a ",
            [group_weight],
            " or a ",
            [joint_weight],
            ", or if ",
            [l1_weights],
            " vary with the position"
        ))),
    }
}

/// The offsets from a code to the samples of its filter that are at least half as large as the largest, in falling order.
fn peak_offsets(filter: &[f64], dictionary: &Dictionary) -> Vec<[isize; 3]> {
    let size = dictionary.size;
    let filter: Vec<f64> = match dictionary.is_complex {
        true => size.complex_values(filter).map(|tap| tap.norm()).collect(),
        false => filter.to_vec(),
    };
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
