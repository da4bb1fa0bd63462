//! `events`: lists where each filter occurs.

use std::ops::Range;

use dcsc_base::{Error, Result, message};
use dcsc_core::model::{Boundary, Code, CodeMaps, Codes, Dictionary, InputFormat, Model, Readings, Region, Tiling};
use dcsc_core::solver::encode::tile_margins;
use dcsc_core::solver::events::{Filters, Found, Search};
use rayon::prelude::*;

use super::decode::{check_codes, real_filters};

/// An example with more codes is searched in overlapping tiles.
const MAX_TILE_CODES: f64 = 5e5;
/// The bytes of the search for each code of a tile.
const CODE_BYTES: f64 = 1000.0;

/// One occurrence of a filter in a signal.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Occurrence {
    /// The index of the example in [`Codes::examples`].
    pub example: usize,
    pub filter: usize,
    /// The coordinates `[t] [y] x` in the input, counted from 0, at which the filter's largest sample falls.
    pub position: Vec<usize>,
    /// The time from the start of the example, or of the file if a stretch was read, if the sample rate is known.
    pub seconds: Option<f64>,
    /// The least-squares factor of the filter, in the input's units. For complex codes, its modulus.
    pub amplitude: f64,
    /// For complex codes, the angle of that factor in radians, from −π to π.
    pub phase: Option<f64>,
    /// The amplitude's modulus over its standard error. It is NaN if the codes were not found for a signal, or come from
    /// a file of version 1.
    pub score: f64,
}

/// Lists each occurrence of a filter once, with the filter that fits it best and its least-squares amplitude. It leaves
/// out peaks of the noise, and codes that only correct a stronger occurrence.
///
/// `dictionary` must be the dictionary with which the codes were found. The result is sorted by example and position.
pub fn events(codes: &Codes, dictionary: &Dictionary) -> Result<Vec<Occurrence>> {
    let finder = EventFinder::new(codes, dictionary, f64::INFINITY)?;
    let of_example = |(example, mut maps): (usize, &CodeMaps)| {
        let readings = &maps.readings;
        finder.of_example(example, readings, &mut maps, &mut |_| {})
    };
    Ok(codes.examples.par_iter().enumerate().map(of_example).collect::<Result<Vec<_>>>()?.concat())
}

/// The large parts of an example, which may be in memory or in a file.
pub trait ExampleSource {
    fn nonzeros(&self) -> usize;
    /// The codes that lie in a window, at their positions in the example.
    fn codes_in(&mut self, window: Region) -> Result<Vec<Code>>;
    /// The gain that preprocessing removed from these samples of one plane. Empty if it is 1.
    fn gain(&mut self, samples: Range<usize>) -> Result<Vec<f64>>;
}

impl ExampleSource for &CodeMaps {
    fn nonzeros(&self) -> usize {
        self.codes.len()
    }

    fn codes_in(&mut self, window: Region) -> Result<Vec<Code>> {
        Ok(self.codes.iter().filter(|code| window.local_index(code.position).is_some()).copied().collect())
    }

    fn gain(&mut self, samples: Range<usize>) -> Result<Vec<f64>> {
        Ok(self.normalization.gain.get(samples).unwrap_or_default().to_vec())
    }
}

pub struct EventFinder<'a> {
    codes: &'a Codes,
    filters: Filters,
    max_tile_codes: f64,
    peaks: Vec<Vec<[isize; 3]>>,
    /// The sample rate of each example, and the time of its first sample.
    clocks: Vec<Option<(f64, f64)>>,
}

impl<'a> EventFinder<'a> {
    /// The maps of `codes` may be empty. The search in one example takes about `max_bytes` at most.
    pub fn new(codes: &'a Codes, dictionary: &Dictionary, max_bytes: f64) -> Result<Self> {
        check_codes(codes, dictionary)?;
        let learned_rate = dictionary.training().and_then(|training| training.sample_rate.filter(|&rate| rate > 0.0));
        let clock =
            |source: &InputFormat| Some((source.rate().or(learned_rate)?, source.storage.start_seconds.unwrap_or(0.0)));
        let sources = codes.sources.iter().zip(&codes.channel_groups);
        Ok(Self {
            codes,
            filters: Filters::new(real_filters(codes, dictionary).into_owned(), codes.parts(), max_bytes / 2.0),
            max_tile_codes: MAX_TILE_CODES.min(max_bytes / 2.0 / CODE_BYTES),
            peaks: dictionary.filters().map(|filter| peak_offsets(filter, dictionary)).collect(),
            clocks: sources.flat_map(|(source, &count)| std::iter::repeat_n(clock(source), count)).collect(),
        })
    }

    pub fn has_seconds(&self) -> bool {
        self.clocks.iter().any(Option::is_some)
    }

    /// `progress` gets the fraction of the example that is done.
    pub fn of_example(
        &self,
        example: usize,
        readings: &Readings,
        source: &mut dyn ExampleSource,
        progress: &mut dyn FnMut(f64),
    ) -> Result<Vec<Occurrence>> {
        let Self { codes, filters, .. } = self;
        let Codes { model, is_debiased, is_complex, .. } = codes;
        let maps = &codes.examples[example];
        let CodeMaps { shape, border, .. } = *maps;
        let dictionary = filters.dictionary();
        let is_masked = model.boundary == Boundary::Masked;
        let of_border;
        let mut readings = readings;
        if readings.probes.is_empty() && source.nonzeros() > 0 {
            check_without_readings(model, *is_debiased)?;
            of_border = is_masked.then(|| Readings::of_masked_border(border, dictionary.channels));
            readings = of_border.as_ref().unwrap_or(readings);
        }
        let max_positions = shape.volume() as f64 * self.max_tile_codes / source.nonzeros() as f64;
        let tiles = Tiling::new(shape, tile_margins(dictionary.size), max_positions as usize).tiles(true);
        let search = Search { filters, model, is_debiased: *is_debiased, shape, readings };
        let mut rows = Vec::new();
        for Found { code, score } in search.run(&tiles, &mut |window| source.codes_in(window), progress)? {
            // An event that a masked edge cuts off lies at its largest sample inside the input.
            let offsets = self.peaks[code.filter].iter().take(if is_masked { usize::MAX } else { 1 });
            let mut inside =
                offsets.filter_map(|&offset| border.inner_index(shape.position(shape.moved(code.position, offset))));
            let Some(peak) = inside.next() else { continue };
            let coordinates = border.inner.position(peak);
            let time = coordinates[if shape.axes() == 3 { 0 } else { 2 }] as f64;
            let value = code.value * self.gain_under(maps, code.filter, code.position, source)?;
            rows.push(Occurrence {
                example,
                filter: code.filter,
                position: coordinates[3 - shape.axes()..].to_vec(),
                seconds: self.clocks[example].map(|(rate, start)| start + time / rate),
                amplitude: if *is_complex { value.norm() } else { value.re },
                phase: is_complex.then(|| value.arg()),
                score,
            });
        }
        rows.sort_by(|a, b| (&a.position, a.filter).cmp(&(&b.position, b.filter)));
        Ok(rows)
    }

    /// ‖gain·d‖ / ‖d‖ for a filter d at this position, as far as it lies in the input.
    fn gain_under(
        &self,
        maps: &CodeMaps,
        filter: usize,
        position: usize,
        source: &mut dyn ExampleSource,
    ) -> Result<f64> {
        let (dictionary, border) = (self.filters.dictionary(), maps.border);
        let size = dictionary.size;
        // The taps that fall on consecutive samples of the input, and the first of those samples.
        let mut runs: Vec<(Range<usize>, usize)> = Vec::new();
        let samples = maps.shape.footprint(size, position).map(|at| border.inner_index(maps.shape.position(at)));
        for (tap, sample) in samples.enumerate().filter_map(|(tap, sample)| Some((tap, sample?))) {
            match runs.last_mut() {
                Some((taps, first)) if (taps.end, *first + taps.len()) == (tap, sample) => taps.end += 1,
                _ => runs.push((tap..tap + 1, sample)),
            }
        }
        let mut terms = Vec::new();
        for (plane, values) in dictionary.filter(self.filters.parts * filter).chunks_exact(size.volume()).enumerate() {
            for (taps, first) in &runs {
                let first = plane * border.inner.volume() + first;
                let gains = source.gain(first..first + taps.len())?.into_iter().chain(std::iter::repeat(1.0));
                terms.extend(values[taps.clone()].iter().copied().zip(gains));
            }
        }
        // The square of a gain might underflow.
        let largest = terms.iter().map(|&(_, gain)| gain).fold(f64::MIN_POSITIVE, f64::max);
        let with: f64 = terms.iter().map(|(tap, gain)| (tap * (gain / largest)).powi(2)).sum();
        let without: f64 = terms.iter().map(|(tap, _)| tap.powi(2)).sum();
        Ok(largest * (with / without).sqrt())
    }
}

/// Fails unless codes that have no readings tell how far the penalty has shrunk them.
fn check_without_readings(model: &Model, is_debiased: bool) -> Result<()> {
    match is_debiased
        || !(model.penalty.group_weight > 0.0 || model.penalty.joint_weight > 0.0 || model.has_weight_maps)
    {
        true => Ok(()),
        false => Err(Error::data(
            "the codes",
            message!(
                "they come from an older file or a checkpoint, which under their penalty is not enough for events; encode again"
            ),
        )),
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
