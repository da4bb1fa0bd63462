//! Which dictionary a restoration uses.

use std::collections::BTreeMap;

use super::RestoreOptions;
use super::coder::Coder;
use super::filters::Filters;
use super::task::Task;
use crate::backend::Problem;
use crate::error::{Error, Result};
use crate::job::{self, LearnOptions, Start};
use crate::model::{Border, Boundary, Dictionary, Shape, Signal, median};
use crate::solver::start::unit;

/// What is learned from the input: K, the size for one, two and three axes, and from at most about
/// so many samples.
const FILTERS: usize = 32;
const SIZES: [&[usize]; 3] = [&[32], &[8, 8], &[5, 7, 7]];
pub const MAX_SAMPLES: f64 = 1e6;

/// Refuses the inputs that cannot be restored with these options.
pub fn check(inputs: &[Signal], options: &RestoreOptions) -> Result<()> {
    let axes = job::axes(inputs.iter().map(Signal::shape).enumerate(), |index| inputs[index].name.clone())?;
    let asked = options.filter_size.filter(|size| size.axes() > 1);
    for input in inputs {
        let size =
            options.dictionary.as_ref().map(Dictionary::size).or(asked).unwrap_or(default_size(axes, input.shape));
        job::check(input, size, asked.is_none(), options.boundary)?;
        let Some(dictionary) = &options.dictionary else { continue };
        if ![1, input.channels()].contains(&dictionary.channels) && (dictionary.channels, input.channels()) != (3, 1) {
            let problem = format!(
                "it has {} channel(s), but the dictionary has {}; leave out -d",
                input.channels(),
                dictionary.channels
            );
            return Err(Error::data(&input.name, problem));
        }
    }
    Ok(())
}

fn default_size(axes: usize, signal: Shape) -> Shape {
    let size = Shape::new(SIZES[axes - 1]).expect("the sizes are above 0");
    size.with_extents(std::array::from_fn(|axis| size.extents()[axis].min(signal.extents()[axis])))
}

/// The filters for each number of channels that the tasks have.
pub fn choose(coder: &mut Coder<'_>, tasks: &[Task], options: &RestoreOptions) -> Result<BTreeMap<usize, Filters>> {
    let mut groups: BTreeMap<usize, Vec<&Task>> = BTreeMap::new();
    tasks.iter().for_each(|task| groups.entry(task.signal.channels()).or_default().push(task));
    groups.into_iter().map(|(channels, tasks)| Ok((channels, choose_for(coder, &tasks, options)?))).collect()
}

/// The filters to start from, if there are any, and how to learn on from there, if that is asked for.
fn source(tasks: &[&Task], options: &RestoreOptions) -> Result<(Option<Filters>, Option<LearnOptions>)> {
    let first = &tasks[0].signal;
    let asks_to_learn = options.filters.is_some() || options.filter_size.is_some();
    let is_picture = first.shape.axes() == 2 && [1, 3].contains(&first.channels());
    let is_built_in = options.dictionary.is_none() && is_picture && !asks_to_learn;
    let start = if is_built_in {
        Some(crate::io::built_in_dictionary(first.channels() == 3)?)
    } else {
        options.dictionary.clone()
    };
    let start = start.map(|dictionary| {
        let values =
            dictionary.filters().flat_map(|filter| unit(filter.to_vec()).unwrap_or_else(|| filter.to_vec())).collect();
        Dictionary { values, training: None, ..dictionary }
    });
    if start.is_some() && !options.adapt {
        return Ok((start.map(|dictionary| Filters { dictionary, is_general: is_built_in }), None));
    }
    let learning = match &start {
        Some(dictionary) => LearnOptions { start: Some(Start::Dictionary(dictionary.clone())), ..options.learning() },
        None => {
            let smallest = tasks.iter().fold(default_size(first.shape.axes(), first.shape), |size, task| {
                size.with_extents(std::array::from_fn(|axis| {
                    size.extents()[axis].min(task.signal.shape.extents()[axis])
                }))
            });
            let filters = options.filters.or(Some(FILTERS));
            let filter_size = options.filter_size.or(Some(smallest));
            LearnOptions { filters, filter_size, ..options.learning() }
        }
    };
    Ok((start.map(|dictionary| Filters { dictionary, is_general: false }), Some(learning)))
}

/// The sizes of the dictionary that a task will get.
pub fn sizes(task: &Task, tasks: &[Task], options: &RestoreOptions) -> Result<Problem<'static>> {
    let alike: Vec<&Task> = tasks.iter().filter(|other| other.signal.channels() == task.signal.channels()).collect();
    Ok(match source(&alike, options)? {
        (Some(Filters { dictionary, .. }), _) => {
            Problem::without_signals(dictionary.channels, dictionary.count(), dictionary.size)
        }
        (None, learning) => {
            let learning = learning.expect("filters come from somewhere");
            let lineup = job::Lineup::new(&learning, task.signal.shape.axes())?;
            Problem::without_signals(task.signal.channels(), lineup.filters, lineup.size)
        }
    })
}

fn choose_for(coder: &mut Coder<'_>, tasks: &[&Task], options: &RestoreOptions) -> Result<Filters> {
    let (start, learning) = source(tasks, options)?;
    let Some(learning) = learning else { return Ok(start.expect("filters come from somewhere")) };
    coder.note(format!(
        "{} on the input",
        if start.is_some() { "refining the dictionary" } else { "learning a dictionary" }
    ));
    let size = job::Lineup::new(&learning, tasks[0].signal.shape.axes())?.size;
    let samples: usize = tasks.iter().map(|task| task.signal.samples.len()).sum();
    let mut lessons = Vec::new();
    let mut betas = Vec::new();
    for task in tasks {
        let (mut lesson, beta) = task.lesson(MAX_SAMPLES / samples as f64, size);
        if start.as_ref().is_some_and(|start| start.dictionary.channels == 3) && lesson.channels() == 1 {
            lesson = lesson.select(&[0; 3]);
        }
        lessons.push(Border::new(Boundary::Reflect, lesson.shape, size).pad(Boundary::Reflect, lesson));
        betas.push(beta);
    }
    let dictionary = coder.learn(lessons, median(betas).expect("there is a task"), learning)?;
    Ok(Filters { dictionary, is_general: false })
}
