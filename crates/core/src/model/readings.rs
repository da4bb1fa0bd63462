//! The little that codes keep of their signal, so that events can be found without it.

use std::borrow::Cow;

use dcsc_base::{Shape, Signal, parallel};

use super::{Blocks, Border, Code, CodeWeights, ComplexCode, Components, Dictionary, Penalty, Region, Tile};

/// The most probes of a filter. They give its noise level within 3%.
const MAX_PROBES: usize = 2048;
/// The fewest probes of a filter, for one, two and three axes. Small pictures come in great numbers, with many filters.
const MIN_PROBES: [usize; 3] = [64, 24, 24];
/// All filters together have one probe for this many positions, so probing costs far less than one convolution.
const POSITIONS_PER_PROBE: usize = 4;

/// Consecutive samples of one row that have the same weight, which is not 1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hole {
    pub start: usize,
    pub length: usize,
    pub weight: f64,
}

/// Values of Dᵀw²x, and the mask w. x is the preprocessed signal with its border, and without any fitted components.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Readings {
    /// For each real filter in turn, the values at the [`probe_positions`]. Empty if the signal is not known.
    pub probes: Vec<f64>,
    /// The values at the nonzero codes, if [the codes do not tell them](Self::are_needed_at_codes).
    pub at_codes: Vec<Code>,
    /// The sorted holes of each plane. Empty without a mask.
    pub holes: Vec<Vec<Hole>>,
}

/// One position in each of `count` equal stretches. Its place there is scrambled, so that no rhythm keeps step with it.
pub fn probe_positions(shape: Shape, count: usize) -> impl Iterator<Item = usize> {
    let volume = shape.volume() as u64;
    (0..count as u64).map(move |index| {
        let [start, end] = [index, index + 1].map(|index| index * volume / count as u64);
        let scrambled = (index * index).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (start + scrambled % (end - start).max(1)) as usize
    })
}

impl Readings {
    /// Under other penalties, the optimality condition gives Dᵀr from a code's own filter and value.
    pub fn are_needed_at_codes(penalty: Penalty, weights: &CodeWeights) -> bool {
        penalty.group_weight > 0.0 || penalty.joint_weight > 0.0 || matches!(weights, CodeWeights::PerCode(_))
    }

    /// Reads a whole signal, as [`Self::add`] does.
    pub fn of(dictionary: &Dictionary, signal: &Signal, scale: f64, components: &Components, codes: &[Code]) -> Self {
        let all = Region::all(signal.shape);
        let mut readings = Self::default();
        readings.add(dictionary, &Tile { core: all, window: all }, signal, scale, components, codes);
        readings
    }

    /// For a signal of this many `planes` about which nothing is known but its masked border.
    pub fn of_masked_border(border: Border, planes: usize) -> Self {
        let all = Region::all(border.outer);
        let mut readings = Self::default();
        readings
            .add_holes(&Tile { core: all, window: all }, &border.extend(&vec![1.0; border.inner.volume()], Some(0.0)));
        Self { holes: vec![readings.holes.concat(); planes], ..readings }
    }

    /// Reads the probes and the holes in a tile's core, and the values at `codes`, which have positions in its window.
    /// `dictionary` has the real filters, and only `window` has been divided by `scale`.
    pub fn add(
        &mut self,
        dictionary: &Dictionary,
        tile: &Tile,
        window: &Signal,
        scale: f64,
        components: &Components,
        codes: &[Code],
    ) {
        let coded =
            |index: usize| window.weight(index).powi(2) * (window.samples[index] - components.at(index) / scale);
        let samples = match window.mask.is_none() && components.background.is_empty() && components.outliers.is_empty()
        {
            true => Cow::Borrowed(&window.samples),
            false => Cow::Owned(parallel::collect(window.samples.len(), coded)),
        };
        let read =
            |codes: &[Code]| dictionary.correlate_at(window.shape, codes, &samples).into_iter().map(|c| c * scale);

        let whole = tile.core.whole;
        let filters = window.channels() / dictionary.channels * dictionary.count();
        let count =
            (whole.volume() / POSITIONS_PER_PROBE / dictionary.count()).clamp(MIN_PROBES[whole.axes() - 1], MAX_PROBES);
        let count = count.min(whole.volume());
        let in_core = probe_positions(whole, count).enumerate().filter(|&(_, at)| tile.core.local_index(at).is_some());
        let in_window = in_core.filter_map(|(probe, at)| Some((probe, tile.window.local_index(at)?)));
        let of_all_filters = |(probe, at)| (0..filters).map(move |k| (k * count + probe, Code::new(k, at, 0.0)));
        let (slots, probes): (Vec<usize>, Vec<Code>) = in_window.flat_map(of_all_filters).unzip();
        self.probes.resize(filters * count, 0.0);
        slots.into_iter().zip(read(&probes)).for_each(|(slot, value)| self.probes[slot] = value);

        let in_whole = |code: &Code| whole.index(tile.window.whole_coordinates(window.shape.position(code.position)));
        self.at_codes.extend(codes.iter().zip(read(codes)).map(|(code, c)| Code::new(code.filter, in_whole(code), c)));
        if let Some(mask) = &window.mask {
            self.add_holes(tile, mask);
        }
    }

    /// Adds the readings of another tile.
    pub fn append(&mut self, Self { probes, at_codes, holes }: Self) {
        self.probes.resize(self.probes.len().max(probes.len()), 0.0);
        super::add_scaled(&mut self.probes, 1.0, &probes);
        self.at_codes.extend(at_codes);
        self.holes.resize(self.holes.len().max(holes.len()), Vec::new());
        for (all, own) in self.holes.iter_mut().zip(holes).filter(|(_, own)| !own.is_empty()) {
            all.extend(own);
            all.sort_by_key(|hole| hole.start);
        }
    }

    /// `mask` has the weights of the tile's window.
    fn add_holes(&mut self, tile: &Tile, mask: &[f64]) {
        let (planes, volume) = (mask.len() / tile.window.shape.volume(), tile.core.whole.volume());
        let mut rows = Vec::new();
        tile.core.for_each_run(planes, |run| rows.push(run.start));
        let mut rows = rows.into_iter();
        self.holes.resize(planes, Vec::new());
        // A core does not wrap around, so it has the same runs in its window as in the whole.
        tile.core_in_window().for_each_run(planes, |run| {
            let mut start = rows.next().unwrap_or_default();
            for equal in mask[run].chunk_by(|a, b| a == b) {
                if equal[0] != 1.0 {
                    self.holes[start / volume].push(Hole {
                        start: start % volume,
                        length: equal.len(),
                        weight: equal[0],
                    });
                }
                start += equal.len();
            }
        });
    }

    /// The places to read for these codes. They include both parts of a complex code, even if one is zero.
    pub fn places(codes: &[Code], parts: usize) -> Vec<Code> {
        ComplexCode::join(codes, parts).into_iter().flat_map(|code| code.split(parts)).collect()
    }

    /// The readings of each of the joined channels.
    pub fn split(self, blocks: Blocks) -> Vec<Self> {
        let Self { probes, at_codes, holes } = self;
        let of_channel = |(channel, at_codes)| Self {
            probes: blocks.channel_of(&probes, channel),
            at_codes,
            holes: blocks.channel_of(&holes, channel),
        };
        blocks.split_codes(at_codes).into_iter().enumerate().map(of_channel).collect()
    }

    /// Lists of numbers, each after its length: the probes, the codes, and the holes of each plane.
    pub fn to_numbers(&self) -> Vec<f64> {
        let mut numbers = vec![self.probes.len() as f64];
        numbers.extend(&self.probes);
        numbers.push(self.at_codes.len() as f64);
        numbers.extend(self.at_codes.iter().flat_map(|code| [code.filter as f64, code.position as f64, code.value]));
        numbers.push(self.holes.len() as f64);
        for holes in &self.holes {
            numbers.push(holes.len() as f64);
            numbers.extend(holes.iter().flat_map(|hole| [hole.start as f64, hole.length as f64, hole.weight]));
        }
        numbers
    }

    /// Takes what [`Self::to_numbers`] gave off the start of `numbers`. `None` unless it fits this many real `filters`
    /// and maps of this `shape`.
    pub fn from_numbers(numbers: &mut &[f64], filters: usize, shape: Shape) -> Option<Self> {
        fn index(number: f64, end: usize) -> Option<usize> {
            (number.fract() == 0.0 && (0.0..end as f64).contains(&number)).then_some(number as usize)
        }
        fn length(numbers: &mut &[f64]) -> Option<usize> {
            index(*numbers.split_off_first()?, numbers.len() + 1)
        }
        fn list<'a, const N: usize>(numbers: &mut &'a [f64]) -> Option<&'a [[f64; N]]> {
            let length = length(numbers)?;
            numbers.split_off(..N * length).filter(|list| list.iter().all(|x| x.is_finite())).map(|x| x.as_chunks().0)
        }
        let (volume, width) = (shape.volume(), shape.extents()[2]);
        let code =
            |&[filter, at, value]: &[f64; 3]| Some(Code::new(index(filter, filters)?, index(at, volume)?, value));
        let hole = |&[start, length, weight]: &[f64; 3]| {
            let start = index(start, volume)?;
            Some(Hole { start, length: index(length, width - start % width + 1)?, weight })
        };
        let plane = |numbers: &mut &[f64]| {
            let holes = list(numbers)?.iter().map(hole).collect::<Option<Vec<Hole>>>()?;
            holes.is_sorted_by(|a, b| a.start + a.length <= b.start).then_some(holes)
        };
        let probes = list::<1>(numbers)?.as_flattened().to_vec();
        let at_codes = list(numbers)?.iter().map(code).collect::<Option<_>>()?;
        let holes = (0..length(numbers)?).map(|_| plane(numbers)).collect::<Option<_>>()?;
        let fits = probes.len().is_multiple_of(filters) && probes.len() / filters.max(1) <= MAX_PROBES.min(volume);
        fits.then_some(Self { probes, at_codes, holes })
    }
}
