//! Codes one batch of `encode`, passes its codes on, and adds up the results.

use std::ops::Range;
use std::time::{Duration, Instant};

use dcsc_base::{Error, Result, four_digits, message};
use dcsc_core::model::{Blocks, Code, CodeMaps, Codes, CodesOutput};
use dcsc_core::solver::encode::{CodingResult, CodingRun, Encoder, Example, TileSource};
use dcsc_core::solver::stopping::{StopCriteria, StopReason};
use dcsc_core::{Event, Observer, scale_progress};

use super::target_error;
use crate::data::{Cleaner, LargeInput, PreparedBatch, Preprocessor, RawBatch};
use crate::input::StoredSignal;
use crate::options::{Beta, SolveOptions};
use crate::quality;

/// A preprocessed batch, with the peak value of each input for its PSNR.
pub struct EncodeBatch {
    pub prepared: PreparedBatch,
    peaks: Vec<f64>,
    /// [`RawBatch::large`].
    large: Option<(StoredSignal, Cleaner)>,
}

impl EncodeBatch {
    pub fn new(raw: RawBatch, preprocessor: &mut Preprocessor<'_>, observer: Observer<'_>) -> Result<Self> {
        let peaks = raw.signals.iter().map(quality::peak).collect();
        let large = raw.large.clone();
        let prepared = preprocessor.prepare(raw, observer)?;
        Ok(Self { large: large.map(|stored| (stored, preprocessor.cleaner())), prepared, peaks })
    }
}

/// Sums over the batches that have been coded.
#[derive(Default)]
pub struct EncodeSums {
    pub run: Option<CodingRun>,
    pub result: CodingResult,
    pub beta: f64,
    pub psnr: f64,
    pub inputs: usize,
    pub batches: usize,
}

impl EncodeSums {
    fn add_run(&mut self, run: CodingRun) {
        self.run = self.run.take().into_iter().chain([run]).reduce(CodingRun::merge);
    }

    /// `results` has an entry for each example, and the other arguments have one for each input.
    fn add_batch(&mut self, results: Vec<CodingResult>, channel_groups: &[usize], blocks: Blocks, peaks: &[f64]) {
        let mut results = results.into_iter();
        for (&count, &peak) in channel_groups.iter().zip(peaks) {
            let mut of_input = CodingResult::default();
            results.by_ref().take(count / blocks.joined).for_each(|result| of_input.add(result));
            self.inputs += 1;
            let samples = of_input.error.weight / blocks.parts as f64;
            self.psnr += quality::psnr(peak, of_input.error.sum.max(0.0) / samples);
            self.result.add(of_input);
        }
        self.batches += 1;
    }
}

pub struct BatchCoder<'a> {
    pub encoder: Encoder<'a>,
    pub options: &'a SolveOptions,
    /// The dictionary's fingerprint.
    pub fingerprint: String,
    pub all_inputs: usize,
    pub start_time: Instant,
    /// The first batch turns a ratio into a value.
    pub beta: Beta,
    pub criteria: StopCriteria,
    /// The initial codes of the examples that are still to come.
    pub initial: std::slice::Iter<'a, CodeMaps>,
    pub sums: EncodeSums,
}

/// The part of the whole job that some examples are.
struct JobPart {
    start: f64,
    length: f64,
}

impl BatchCoder<'_> {
    pub fn code(&mut self, batch: EncodeBatch, output: &mut dyn CodesOutput, observer: Observer<'_>) -> Result<()> {
        let EncodeBatch { prepared, mut peaks, large } = batch;
        let blocks = self.encoder.blocks();
        let folder = &self.options.spill_folder();
        let large =
            large.map(|(stored, cleaner)| LargeInput::new(stored, &prepared, cleaner, blocks, folder)).transpose()?;
        if let Some(count) = large.as_ref().map(|input| input.artefacts).filter(|&count| count > 0) {
            observer(Event::Note(message!("masking {count} artefact(s) in ", (&prepared.codes.examples[0].name))));
        }
        let PreparedBatch { signals, mut codes, weights } = prepared;
        let components = codes.model.components;
        let firsts = (0..signals.len()).step_by(blocks.joined);
        let (mut signals, mut maps) = (signals.into_iter(), std::mem::take(&mut codes.examples).into_iter());
        let examples = firsts.map(move |first| {
            let signal = blocks.join_signals(signals.by_ref().take(blocks.joined).collect());
            let weights = blocks.join_weights(weights.of_signals(first..first + blocks.joined));
            Example::new(signal, blocks.join_maps(maps.by_ref().take(blocks.joined)), weights, components)
        });
        let results = match large {
            Some(input) => {
                drop(examples);
                peaks = vec![quality::peak(&input.extremes())];
                self.code_large(&input, output, observer)?
            }
            None => self.code_examples(examples.collect(), peaks.len(), output, observer)?,
        };
        self.sums.add_batch(results, &codes.channel_groups, blocks, &peaks);
        codes.model.penalty.beta = self.sums.beta;
        output.add_inputs(Codes { dictionary_fingerprint: self.fingerprint.clone(), ..codes })
    }

    fn code_examples(
        &mut self,
        mut examples: Vec<Example>,
        inputs: usize,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<Vec<CodingResult>> {
        for example in examples.iter_mut().filter(|_| self.options.initial_codes.is_some()) {
            let start = self.next_start(example)?;
            example.start_from(start);
        }
        if let Some(target) = self.options.target_error {
            return self.code_to_error(examples, target, output, observer);
        }
        let beta = self
            .resolve_beta(observer, |encoder, observer| encoder.largest_correlation_of_all(&mut examples, observer))?;
        let mut results = Vec::new();
        while results.len() < examples.len() {
            let first = results.len();
            results.extend(self.code_group(&mut examples, first, inputs, beta, output, observer)?);
            for (example, result) in examples.iter_mut().zip(&mut results).skip(first) {
                // A batch may have very many examples, so it does not keep K numbers for each.
                self.sums.result.usage.add(std::mem::take(&mut result.usage));
                self.end_example(example, output)?;
            }
        }
        Ok(results)
    }

    /// Codes as many examples from `first` on as the encoder takes at once. `examples` are those of this many `inputs`.
    fn code_group(
        &mut self,
        examples: &mut [Example],
        first: usize,
        inputs: usize,
        beta: f64,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<Vec<CodingResult>> {
        let stop_together = self.options.target_objective.is_some();
        let end = if stop_together { examples.len() } else { first + self.encoder.group_length(&examples[first..]) };
        let part = self.part(inputs, first..end, examples.len());
        let progress = &mut scale_progress(part.start, part.length, observer);
        let (run, results) =
            self.encoder.code(&mut examples[first..end], beta, self.criteria(&part), output, progress)?;
        self.sums.add_run(run);
        Ok(results)
    }

    fn end_example(&self, example: &mut Example, output: &mut dyn CodesOutput) -> Result<()> {
        self.encoder.blocks().split_maps(example.take_maps()).into_iter().try_for_each(|maps| output.end_example(maps))
    }

    /// The initial codes of the next example, which are empty if there are none.
    fn next_start(&mut self, example: &dyn TileSource) -> Result<Vec<Code>> {
        let Some(initial) = &self.options.initial_codes else { return Ok(Vec::new()) };
        let blocks = self.encoder.blocks();
        let shape = example.border().outer;
        // A real code is the real part of a complex one.
        let stride = if initial.is_complex { 1 } else { blocks.parts };
        let codes =
            |maps: &CodeMaps| maps.codes.iter().map(|code| Code { filter: stride * code.filter, ..*code }).collect();
        let channels: Vec<Vec<Code>> =
            self.initial.by_ref().take(blocks.joined).filter(|maps| maps.shape == shape).map(codes).collect();
        match channels.len() == blocks.joined {
            true => Ok(blocks.join_codes(channels).concat()),
            false => Err(Error::data(
                example.name(),
                message!(
                    [init],
                    " has no maps of {shape} for this input; pass codes of the same inputs and ",
                    [boundary]
                ),
            )),
        }
    }

    /// Codes all examples of the job again and again, each time from the codes before.
    fn code_to_error(
        &mut self,
        mut examples: Vec<Example>,
        target: f64,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<Vec<CodingResult>> {
        let largest = self.encoder.largest_correlation_of_all(&mut examples, observer)?;
        let energy: f64 = examples.iter().map(Example::energy).sum();
        let debias = std::mem::take(&mut self.encoder.settings.debias);
        let mut results: Vec<CodingResult> = Vec::new();
        let (mut error, mut cut_short) = (0.0, None);
        let trial = |beta: f64| {
            if self.sums.run.take().is_some() {
                examples.iter_mut().for_each(Example::restart);
            }
            self.encoder.clear_warnings();
            results.clear();
            while results.len() < examples.len() {
                results.extend(self.code_group(
                    &mut examples,
                    results.len(),
                    self.all_inputs,
                    beta,
                    output,
                    observer,
                )?);
            }
            error = (2.0 * results.iter().map(|result| result.data_term).sum::<f64>() / energy).sqrt();
            let is_late = self.options.time_limit.is_some_and(|limit| self.start_time.elapsed().as_secs_f64() > limit);
            let interrupted = self.options.is_interrupted().then_some(StopReason::Interrupted);
            cut_short = interrupted.or(is_late.then_some(StopReason::TimeLimit));
            Ok((energy > 0.0 && cut_short.is_none()).then_some(error))
        };
        let beta = target_error::find_beta(target, if largest > 0.0 { largest } else { 1.0 }, trial)?;
        if target_error::is_accepted(error, target) {
            cut_short = None;
            observer(Event::Note(message!("β = {beta:.6e} gives the error that ", [target_error], " asks for")));
        } else if energy > 0.0 {
            cut_short.get_or_insert(StopReason::Stalled);
            let error = four_digits(error);
            observer(Event::Warning(message!(
                "the search for β ended at an error of {error}, which misses ",
                [target_error]
            )));
        }
        let deadline = self
            .options
            .time_limit
            .and_then(|limit| self.start_time.checked_add(Duration::try_from_secs_f64(limit).ok()?));
        self.sums.beta = beta;
        for (example, result) in examples.iter_mut().zip(&mut results) {
            if debias {
                cut_short = cut_short.or(self.encoder.debias(example, beta, deadline));
                *result = example.result(self.encoder.blocks());
            }
            self.end_example(example, output)?;
        }
        self.sums.run.iter_mut().for_each(|run| run.reason = cut_short.unwrap_or(run.reason));
        Ok(results)
    }

    fn code_large(
        &mut self,
        input: &LargeInput,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<Vec<CodingResult>> {
        let mut examples = Vec::from_iter(input.examples());
        let count = examples.len();
        let beta = self.resolve_beta(observer, |encoder, observer| {
            let mut of_each = examples.iter().map(|example| encoder.largest_correlation(example, observer));
            of_each.try_fold(0.0, |largest: f64, of_example| Ok(largest.max(of_example?)))
        })?;
        let mut results = Vec::new();
        for (index, example) in examples.iter_mut().enumerate() {
            let part = self.part(1, index..index + 1, count);
            let progress = &mut scale_progress(part.start, part.length, observer);
            let start = self.next_start(example)?;
            let (run, result, readings) =
                self.encoder.code_in_tiles(example, &start, beta, self.criteria(&part), output, progress)?;
            self.sums.add_run(run);
            results.push(result);
            example.finish(readings, output)?;
        }
        Ok(results)
    }

    fn resolve_beta(
        &mut self,
        observer: Observer<'_>,
        largest_correlation: impl FnOnce(&mut Encoder<'_>, Observer<'_>) -> Result<f64>,
    ) -> Result<f64> {
        let largest =
            if matches!(self.beta, Beta::Ratio(_)) { largest_correlation(&mut self.encoder, observer)? } else { 0.0 };
        self.sums.beta = self.beta.resolve(|| Ok(largest), observer)?;
        self.beta = Beta::Value(self.sums.beta);
        Ok(self.sums.beta)
    }

    /// The part that these `members` are, of a batch with `count` examples from this many `inputs`.
    fn part(&self, inputs: usize, members: Range<usize>, count: usize) -> JobPart {
        let of_one = inputs as f64 / self.all_inputs as f64 / count as f64;
        let start = self.sums.inputs as f64 / self.all_inputs as f64 + members.start as f64 * of_one;
        JobPart { start, length: members.len() as f64 * of_one }
    }

    /// The remaining time is divided among the remaining parts.
    fn criteria(&self, part: &JobPart) -> StopCriteria {
        let fraction = part.length / (1.0 - part.start).max(part.length);
        let seconds = self.criteria.seconds.map(|limit| (limit - self.start_time.elapsed().as_secs_f64()) * fraction);
        StopCriteria { seconds, ..self.criteria }
    }
}
