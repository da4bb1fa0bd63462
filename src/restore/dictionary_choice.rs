//! Chooses the dictionary of a restoration: a built-in one, the user's, or one that is learned from the inputs.

use std::collections::BTreeMap;

use dcsc_base::{Array, Error, Result, Shape, Signal, message};
use dcsc_core::model::{Border, Boundary, Coder, Dictionary, DictionaryShape, median};
use dcsc_core::solver::initial_filters::unit_norm;
use dcsc_denoise::denoiser::Steps;

use super::pass_runner::PassRunner;
use super::task::Task;
use super::unit_dictionary::UnitDictionary;
use crate::data::{check_signal, common_axes};
use crate::options::{LearnOptions, RestoreOptions, Start};
use crate::plan::rough_peak_of_learning;
use crate::store::built_in_dictionary;
use crate::train::DictionarySpec;

/// The default number of filters that are learned from the inputs.
const FILTERS: usize = 32;
/// Their default size, for signals of one, two and three axes.
const SIZES: [&[usize]; 3] = [&[32], &[8, 8], &[5, 7, 7]];
/// Learning uses at most about this many samples.
pub const MAX_TRAINING_SAMPLES: f64 = 1e6;

/// Refuses the inputs that cannot be restored with these options.
pub fn check_inputs(inputs: &[Signal], options: &RestoreOptions) -> Result<()> {
    check_real(inputs, options)?;
    let axes = common_axes(inputs.iter().map(Signal::shape).enumerate(), |index| inputs[index].name.clone())?;
    let asked = options.filter_size.filter(|size| size.axes() > 1);
    for input in inputs {
        let size =
            options.dictionary.as_ref().map(Dictionary::size).or(asked).unwrap_or(default_size(axes, input.shape));
        check_signal(input, size, asked.is_none(), options.boundary)?;
        let Some(dictionary) = &options.dictionary else { continue };
        if ![1, input.channels()].contains(&dictionary.channels) && (dictionary.channels, input.channels()) != (3, 1) {
            let problem = message!(
                "it has ",
                (input.channels()),
                " channel(s), but the dictionary has ",
                (dictionary.channels),
                "; leave out ",
                [dictionary]
            );
            return Err(Error::data(&input.name, problem));
        }
    }
    Ok(())
}

/// The estimates of the noise and the passes of a restoration are made for real samples.
fn check_real(inputs: &[Signal], options: &RestoreOptions) -> Result<()> {
    if let Some(input) = inputs.iter().find(|input| input.is_complex()) {
        let problem = "restoration needs real samples, but these are complex; pass their magnitude, or their two parts as \
                       channels, or use `encode` and `decode`";
        return Err(Error::data(&input.name, problem));
    } else if options.dictionary.as_ref().is_some_and(Dictionary::is_complex) {
        return Err(Error::Usage(message!(
            "restoration needs real filters, but ",
            [dictionary],
            " is complex; leave it out"
        )));
    }
    Ok(())
}

fn default_size(axes: usize, signal: Shape) -> Shape {
    clipped(Shape::new(SIZES[axes - 1]).expect("the sizes are above 0"), signal)
}

fn clipped(size: Shape, signal: Shape) -> Shape {
    size.with_extents(std::array::from_fn(|axis| size.extents()[axis].min(signal.extents()[axis])))
}

/// Tasks with the same number of channels share a dictionary.
fn by_channels(tasks: &[Task]) -> BTreeMap<usize, Vec<&Task>> {
    let mut groups: BTreeMap<usize, Vec<&Task>> = BTreeMap::new();
    tasks.iter().for_each(|task| groups.entry(task.signal.channels()).or_default().push(task));
    groups
}

/// Where the dictionary for a group of tasks comes from.
enum DictionarySource {
    Ready(Box<UnitDictionary>),
    /// The options hold any dictionary to refine.
    Learned(Box<LearnOptions>),
}

impl DictionarySource {
    fn new(tasks: &[&Task], options: &RestoreOptions) -> Result<Self> {
        let first = &tasks[0].signal;
        let asks_to_learn = options.filters.is_some() || options.filter_size.is_some();
        // The grey dictionary takes principal components one by one, and so the two parts of a complex picture.
        let is_picture = first.shape.axes() == 2 && (first.channels() <= 3 || tasks[0].components.is_some());
        let is_built_in = options.dictionary.is_none() && is_picture && !asks_to_learn;
        let given =
            if is_built_in { Some(built_in_dictionary(first.channels() == 3)?) } else { options.dictionary.clone() };
        let Some(mut given) = given else {
            let default = default_size(first.shape.axes(), first.shape);
            let size = tasks.iter().fold(default, |size, task| clipped(size, task.signal.shape));
            let filters = options.filters.or(Some(FILTERS));
            let filter_size = options.filter_size.or(Some(size));
            return Ok(Self::Learned(Box::new(LearnOptions { filters, filter_size, ..options.learn_options() })));
        };
        // A restoration works in the input's units, so filters for scaled channels return to those.
        let scales = given.training.take().map_or(Vec::new(), |training| training.model.channel_scales);
        for (plane, scale) in given.values.chunks_exact_mut(given.size.volume()).zip(scales.iter().cycle()) {
            plane.iter_mut().for_each(|tap| *tap *= scale);
        }
        let normalized = |filter: &[f64]| unit_norm(filter.to_vec()).unwrap_or_else(|| filter.to_vec());
        let dictionary = Dictionary { values: given.filters().flat_map(normalized).collect(), ..given };
        Ok(if options.adapt {
            Self::Learned(Box::new(LearnOptions {
                start: Some(Start::Dictionary(dictionary)),
                ..options.learn_options()
            }))
        } else {
            Self::Ready(Box::new(UnitDictionary { dictionary, is_isotropic: is_built_in }))
        })
    }

    /// The sizes of the dictionary, for tasks with this `signal`'s channels and axes.
    fn shape(&self, signal: &Signal) -> Result<DictionaryShape> {
        let options = match self {
            Self::Ready(ready) => return Ok(DictionaryShape::of(&ready.dictionary)),
            Self::Learned(options) => options,
        };
        let filters = DictionarySpec::new(options, signal.shape.axes())?.target_filters();
        let channels = filters.dictionary.map_or(signal.channels(), Dictionary::channels);
        Ok(DictionaryShape { filters: filters.count, channels, filter_size: filters.size })
    }
}

/// The sizes of the dictionaries that [`choose`] will return.
pub fn shapes(tasks: &[Task], options: &RestoreOptions) -> Result<BTreeMap<usize, DictionaryShape>> {
    let shape = |tasks: &[&Task]| DictionarySource::new(tasks, options)?.shape(&tasks[0].signal);
    by_channels(tasks).into_iter().map(|(channels, tasks)| Ok((channels, shape(&tasks)?))).collect()
}

/// A dictionary for each number of channels that the tasks have.
pub fn choose(
    runner: &mut PassRunner<'_>,
    tasks: &[Task],
    options: &RestoreOptions,
) -> Result<BTreeMap<usize, UnitDictionary>> {
    by_channels(tasks)
        .into_iter()
        .map(|(channels, tasks)| Ok((channels, choose_for(runner, &tasks, options)?)))
        .collect()
}

fn choose_for(runner: &mut PassRunner<'_>, tasks: &[&Task], options: &RestoreOptions) -> Result<UnitDictionary> {
    let source = DictionarySource::new(tasks, options)?;
    let DictionaryShape { channels, filter_size, .. } = source.shape(&tasks[0].signal)?;
    let learning = match source {
        // Only the size of these filters is used, for the margins.
        _ if tasks[0].steps == Steps::Quick => {
            let shape = [&[1, channels], filter_size.sizes()].concat();
            let dictionary = Dictionary::from_array(Array::new(&shape, vec![1.0; channels * filter_size.volume()])?)?;
            return Ok(UnitDictionary { dictionary, is_isotropic: false });
        }
        DictionarySource::Ready(dictionary) => return Ok(*dictionary),
        DictionarySource::Learned(learning) => *learning,
    };
    let action = if learning.start.is_some() { "refining the dictionary" } else { "learning a dictionary" };
    runner.note(message!("{action} on the input"));
    let samples: usize = tasks.iter().map(|task| task.signal.samples.len()).sum();
    let mut signals = Vec::new();
    let mut betas = Vec::new();
    for task in tasks {
        let (mut signal, beta) = task.training_signal(runner, MAX_TRAINING_SAMPLES / samples as f64, filter_size)?;
        if channels == 3 && signal.channels() == 1 {
            signal = signal.select(&[0; 3]);
        }
        signals.push(Border::new(Boundary::Reflect, signal.shape, filter_size).pad(Boundary::Reflect, signal));
        betas.push(beta);
    }
    let dictionary = runner.learn(signals, median(betas).expect("there is a task"), learning)?;
    Ok(UnitDictionary { dictionary, is_isotropic: false })
}

/// Enough bytes to learn a dictionary from these inputs, or to restore one small tile of them.
pub fn rough_peak(inputs: &[Signal], options: &RestoreOptions) -> f64 {
    /// ADMM keeps a few floats for each code.
    const CODE_BYTES: f64 = 16.0;
    let samples = (inputs.iter().map(|input| input.samples.len()).sum::<usize>() as f64).min(MAX_TRAINING_SAMPLES);
    let filters = options.dictionary.as_ref().map(Dictionary::count).or(options.filters).unwrap_or(FILTERS);
    let codes = samples * filters as f64 / inputs.iter().map(Signal::channels).min().unwrap_or(1) as f64;
    rough_peak_of_learning(0.0, samples as usize) + if options.coder == Coder::Admm { CODE_BYTES * codes } else { 0.0 }
}
