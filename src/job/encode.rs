use std::time::Instant;

use super::feed::Feed;
use super::footprint::{Extent, Footprint};
use super::options::{Beta, SolveOptions};
use super::plan::{MemoryPlan, Room};
use super::prepare::{Prepared, Recipe};
use super::report::{Outcome, Report, Tally};
use super::run::EachCodes;
use super::session::{Example, Run, Session, within};
use super::setup::MIN_BYTES_A_SAMPLE;
use super::{beta, method, tiled};
use crate::backend::{CodeWeights, Method, Problem};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::io::Inputs;
use crate::model::{Codes, Dictionary, Signal, Tiling, norm};
use crate::quality;
use crate::ranks::Ranks;
use crate::solver::encode::SHARE_OF_TOLERANCE;
use crate::solver::stopping::{Record, StopCriteria};

/// The samples that are read at a time, unless one file has more.
const BATCH: f64 = 1e6;
/// Any GPU can bind the arrays of a tile with so many samples.
pub(crate) const MAX_ON_A_GPU: usize = 1 << 22;

/// The result of [`encode`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Encoded {
    pub codes: Codes,
    pub report: Report,
}

/// Finds the sparse codes of `inputs`. Each example has its own ρ and stops by itself, so at a
/// given β its codes do not depend on the others. Only a target objective ties them together.
///
/// ```
/// use dcsc_gpu::{Array, Beta, Dictionary, Signal, SolveOptions};
///
/// let bump = Dictionary::from_array(Array::new(&[1, 1, 3], vec![0.6, 0.0, 0.8])?)?;
/// let signal = Signal::from_array("x", Array::new(&[1, 8], vec![0.0, 0.0, 3.0, 0.0, 4.0, 0.0, 0.0, 0.0])?)?;
/// let mut options = SolveOptions::default();
/// options.beta = Some(Beta::Value(1.0));
/// let codes = dcsc_gpu::encode(vec![signal], &bump, &options, &mut |_| {})?.codes;
/// let [code] = codes.examples()[0].codes() else { panic!("one code is enough") };
/// assert!(code.position == 3 && (code.value - 4.0).abs() < 1e-3);
/// assert_eq!(dcsc_gpu::decode(&codes, &bump)?[0].shape().sizes(), [8]);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn encode(
    inputs: impl Into<Inputs>,
    dictionary: &Dictionary,
    options: &SolveOptions,
    observer: Observer<'_>,
) -> Result<Encoded> {
    encode_on(&mut None, inputs.into(), dictionary, options, true, observer)
}

/// As [`encode`], for more codes than memory holds: they go to `each`, a batch at a time.
pub fn encode_in_parts(
    inputs: Inputs,
    dictionary: &Dictionary,
    options: &SolveOptions,
    each: EachCodes<'_>,
    observer: Observer<'_>,
) -> Result<Report> {
    Encoding::new(inputs, dictionary, options, &mut None, observer)?.run(true, each, observer)
}

/// It opens the device only if there is none yet, and finds the PSNR and the gap only to `assess`.
pub(crate) fn encode_on(
    device: &mut Option<Device>,
    inputs: Inputs,
    dictionary: &Dictionary,
    options: &SolveOptions,
    assess: bool,
    observer: Observer<'_>,
) -> Result<Encoded> {
    let mut parts = Vec::new();
    let each = &mut |part| {
        parts.push(part);
        Ok(())
    };
    let report = Encoding::new(inputs, dictionary, options, device, observer)?.run(assess, each, observer)?;
    Ok(Encoded { codes: Codes::join(parts, dictionary, report.beta), report })
}

/// A job that has read its first batch, and has chosen its device and its tiles.
pub(super) struct Encoding<'a> {
    dictionary: &'a Dictionary,
    options: &'a SolveOptions,
    feed: Feed,
    pub recipe: Recipe<'a>,
    /// With each input's peak.
    pub first: (Prepared, Vec<f64>),
    pub ran_on: (&'a Device, Method),
    pub extent: Extent,
    pub plan: MemoryPlan,
    /// The samples of a batch, and the most positions of a tile.
    at_once: f64,
    tile: usize,
    began: Instant,
}

impl<'a> Encoding<'a> {
    pub fn new(
        inputs: Inputs,
        dictionary: &'a Dictionary,
        options: &'a SolveOptions,
        device: &'a mut Option<Device>,
        observer: Observer<'_>,
    ) -> Result<Self> {
        options.check()?;
        let alone = &Ranks::default();
        let room = Room::new(options.max_memory, alone);
        let mut feed = Feed::new(inputs, room, alone, observer)?;
        feed.axes()?;
        if filter_norm(dictionary) == 0.0 {
            return Err(Error::data("the dictionary", "all of its filters are zero; pass another"));
        }
        let infos = Vec::from_iter(feed.infos());
        let (held, reading) = feed.bytes();
        let is_tied = options.target_objective.is_some();
        let mut extent = Extent::of(&infos, (dictionary.channels, dictionary.size), options.boundary);
        let fix = if is_tied {
            "leave out --target-objective, which holds all inputs at once"
        } else {
            "shrink the largest input with --max-side or --frames"
        };
        // An input is held with what preprocessing removed, and that takes as much again on its way.
        let least = if is_tied { extent.positions } else { extent.positions_of_an_item } * dictionary.channels;
        room.check(held.max(reading) + 32.0 * least as f64, fix)?;

        let has_ratio = matches!(options.beta, Some(Beta::Ratio(_)));
        let at_once = if is_tied {
            f64::INFINITY
        } else {
            (room.limit / MIN_BYTES_A_SAMPLE / 4.0).min(if has_ratio { f64::INFINITY } else { BATCH })
        };
        let (signals, place) = feed.next(at_once, observer)?;
        if signals.is_empty() {
            return Err(feed.inputs.none_read());
        }
        let began = Instant::now();
        let peaks = signals.iter().map(quality::peak).collect();
        let mut recipe = Recipe::new(
            (&signals, &feed.inputs),
            (dictionary.count(), dictionary.size),
            Some(dictionary),
            options,
            alone,
        );
        let first = recipe.prepare(signals, place, observer)?;
        let pictures = infos.iter().any(|info| info.is_picture);
        if dictionary.training.is_none() && (options.beta.is_none() || (pictures && options.preprocessing.is_none())) {
            return Err(Error::Usage(
                "a bare array of filters does not say how it was trained, so pass --beta and, for pictures, --preprocess: \
                 SPORCO's habit is --preprocess highpass --beta 0.01, MATLAB's --preprocess contrast --beta 1"
                    .into(),
            ));
        }
        note_other_penalties(dictionary, options, observer);
        if feed.is_done() {
            extent.examples = first.signals.len();
            extent.positions = first.positions();
        }

        let shape = extent.largest;
        let margins = tiled::margins(dictionary.size);
        let problem = Problem {
            weights: &first.weights,
            grouped: options.group_weight > 0.0,
            positions: shape.volume(),
            ..Problem::without_signals(dictionary.channels, dictionary.count(), dictionary.size)
        };
        let beta = recipe.beta.relative(Signal::rms(&first.signals) * filter_norm(dictionary));
        let ran_on = method::choose(options, problem, beta, alone, device, observer)?;
        let is_whole = is_tied || matches!(ran_on.0, Device::Cpu(_));
        let most = if is_whole { usize::MAX } else { MAX_ON_A_GPU / dictionary.channels };
        let batch = (at_once as usize / dictionary.channels).max(extent.positions_of_an_item).min(extent.positions);
        let plan = |problem: Problem<'_>| {
            let typical = Extent::of_one(Tiling::new(shape, margins, most).window(), extent.is_masked);
            let footprint = Footprint::new(problem, &typical, beta, ran_on, options)?;
            let Footprint { signals, removed, codes, host, .. } = footprint;
            let others = if is_tied {
                extent.examples as f64 * host.fixed
                    + host.each * (extent.positions - shape.volume().min(extent.positions)) as f64
            } else {
                0.0
            };
            let held = feed.bytes().0
                + others
                + (signals + removed + codes) * batch as f64
                + (signals * shape.volume() as f64).max(feed.bytes().1);
            room.for_tiles((ran_on.0, &footprint), (shape, margins, most), (held, 5.0 * signals + codes), fix)
        };
        let (mut tile, mut memory) = plan(problem)?;
        if memory.tiles > 1 && (options.l2_weight > 0.0 || problem.grouped) {
            (tile, memory) = plan(Problem { weights: &CodeWeights::PerCode(Vec::new()), ..problem })?;
        }
        if memory.tiles > 1 && is_tied {
            return Err(Error::Memory(format!(
                "the largest input fits only in {} tiles; raise --max-memory, or {fix}",
                memory.tiles
            )));
        }
        let plan = MemoryPlan { batches: extent.positions.div_ceil(batch), ..memory };
        Ok(Self {
            dictionary,
            options,
            feed,
            recipe,
            first: (first, peaks),
            ran_on,
            extent,
            plan,
            at_once,
            tile,
            began,
        })
    }

    fn run(self, assess: bool, each: EachCodes<'_>, observer: Observer<'_>) -> Result<Report> {
        let Self { dictionary, options, mut feed, mut recipe, first, ran_on: (device, method), plan, began, .. } = self;
        let mut session =
            Session { device, method, dictionary, filter_norm: filter_norm(dictionary), options, assess, idle: None };
        let tiling = |example: &Example| {
            Some(Tiling::new(example.maps.shape, tiled::margins(dictionary.size), self.tile))
                .filter(|tiling| tiling.count() > 1)
        };
        if plan.tiles > 1 {
            observer(Event::Note(format!("coding in overlapping tiles, with {plan}")));
        }
        let limits = options.limits(SHARE_OF_TOLERANCE);
        let all = feed.examples() as f64;
        let mut batch = Some(first);
        let mut settled = None;
        let mut sums = Sums::default();
        let mut run = None::<Run>;
        let mut batches = 0;
        while let Some((Prepared { signals, mut codes, weights }, peaks)) = batch {
            let example = |(index, (signal, maps))| Example::new(signal, maps, weights.of_signals(index..index + 1));
            let mut examples: Vec<Example> =
                signals.into_iter().zip(codes.examples.drain(..)).enumerate().map(example).collect();
            let largest = || {
                examples.iter().try_fold(0.0, |largest: f64, example| {
                    Ok(largest.max(match tiling(example) {
                        Some(tiling) => session.largest_correlation_in_tiles(example, &tiling)?,
                        None => session.largest_correlation(std::slice::from_ref(example))?,
                    }))
                })
            };
            let beta = *settled.insert(settled.map_or_else(|| beta::resolve(recipe.beta, largest, observer), Ok)?);
            let together = if options.target_objective.is_some() { examples.len() } else { 1 };
            let own = peaks.len() as f64 / all * together as f64 / examples.len() as f64;
            for (index, wave) in examples.chunks_mut(together).enumerate() {
                // What is left of the time limit is shared among the waves still to come.
                let before = sums.inputs as f64 / all + index as f64 * own;
                let seconds =
                    limits.seconds.map(|limit| (limit - began.elapsed().as_secs_f64()) * own / (1.0 - before).max(own));
                let limits = StopCriteria { seconds, ..limits };
                let observer = &mut within(before, own, observer);
                let own = match tiling(&wave[0]) {
                    Some(tiling) => session.code_in_tiles(&mut wave[0], &tiling, beta, limits, observer)?,
                    None => session.code(wave, beta, limits, observer)?,
                };
                run = run.into_iter().chain([own]).reduce(Run::beside);
            }
            sums.add(&examples, &codes.channel_groups, &peaks);
            codes.examples = examples.into_iter().map(|example| example.maps).collect();
            codes.beta = beta;
            codes.dictionary_fingerprint = dictionary.fingerprint();
            batches = batches + 1;
            each(codes)?;
            let (signals, place) = feed.next(self.at_once, observer)?;
            let peaks: Vec<f64> = signals.iter().map(quality::peak).collect();
            batch = (!peaks.is_empty()).then(|| recipe.prepare(signals, place, observer)).transpose()?.zip(Some(peaks));
        }

        let Run { mut history, reason } = run.expect("there is a run");
        let seconds = began.elapsed().as_secs_f64();
        let set_up = seconds - history[history.len() - 1].seconds;
        history.iter_mut().for_each(|record: &mut Record| record.seconds += set_up);
        let Sums { tally, data_term, .. } = sums;
        let beta = settled.expect("there is a run");
        let memory = MemoryPlan { batches, ..plan };
        let report = Outcome { tally, data_term, beta, reason, history, seconds, ran_on: (device, method), memory }
            .report(dictionary.count(), options);
        let duality_gap = (assess && plan.tiles == 1).then(|| (report.objective - sums.bound).max(0.0));
        Ok(Report { psnr: assess.then(|| sums.psnr / sums.inputs as f64), duality_gap, ..report })
    }
}

/// The root mean square of the filters' norms.
fn filter_norm(dictionary: &Dictionary) -> f64 {
    norm(&dictionary.values) / (dictionary.count() as f64).sqrt()
}

/// A dictionary hands on its β and preprocessing, but no other part of its model.
fn note_other_penalties(dictionary: &Dictionary, options: &SolveOptions, observer: Observer<'_>) {
    let Some(training) = &dictionary.training else { return };
    for (missing, flag) in [
        (training.non_negative_codes && !options.non_negative_codes, "--non-negative-codes".to_owned()),
        (training.l2_weight > 0.0 && options.l2_weight == 0.0, format!("--l2-weight {}", training.l2_weight)),
        (
            training.group_weight > 0.0 && options.group_weight == 0.0,
            format!("--group-weight {}", training.group_weight),
        ),
    ] {
        if missing {
            observer(Event::Note(format!("the dictionary was learned with {flag}; pass that to code alike")));
        }
    }
}

/// Over the examples so far.
#[derive(Clone, Copy, Default)]
struct Sums {
    tally: Tally,
    data_term: f64,
    bound: f64,
    inputs: usize,
    psnr: f64,
}

impl Sums {
    fn add(&mut self, mut examples: &[Example], groups: &[usize], peaks: &[f64]) {
        for (&count, &peak) in groups.iter().zip(peaks) {
            let own = examples.split_off(..count).expect("the groups add up");
            let mut errors = (0.0, 0.0);
            for Example { maps, objective, bound, error, .. } in own {
                self.tally.add(&maps.codes, maps.shape.volume(), objective.penalty);
                self.data_term = self.data_term + objective.data_term;
                self.bound = self.bound + bound;
                errors = (errors.0 + error.0, errors.1 + error.1);
            }
            self.inputs = self.inputs + 1;
            self.psnr = self.psnr + quality::psnr(peak, errors.0 / errors.1);
        }
    }
}
