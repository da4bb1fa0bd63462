//! Reorders the axes of arrays by their letters.

use dcsc_base::{Array, Setting, Signal, message, parallel};
use ndarray::{ArrayD, Axis};

use crate::FormatResult;

/// Reorders `array`, whose axes are `letters`, to `leading c [t] [y] x`. `leading` is the
/// letter that counts the items. Axes of length 1 need no letter. Messages say that the letters came from `option`.
pub fn arrange<T>(mut array: ArrayD<T>, letters: &str, leading: char, option: &'static str) -> FormatResult<ArrayD<T>> {
    let setting = Setting { name: option, value: Some(letters.into()) };
    let mut given: Vec<char> = letters.to_lowercase().replace('z', "t").chars().collect();
    let order = [leading, 'c', 't', 'y', 'x'];
    let count = |letter: char| given.iter().filter(|&&other| other == letter).count();
    if given.iter().any(|&letter| !order.contains(&letter) || count(letter) > 1)
        || count('x') == 0
        || count('t') > count('y')
    {
        return Err(message!((setting), " must have x, yx or tyx, and may have {leading} and c, each once").into());
    }
    if given.len() != array.ndim() {
        if given.len() != array.shape().iter().filter(|&&size| size != 1).count() {
            let (count, shape) = (given.len(), array.shape());
            return Err(message!((setting), " names {count} axes, but the array's shape is {shape:?}").into());
        }
        array = array.squeeze();
    }
    for letter in [leading, 'c'] {
        if !given.contains(&letter) {
            array = array.insert_axis(Axis(given.len()));
            given.push(letter);
        }
    }
    let axes: Vec<usize> = order.iter().filter_map(|letter| given.iter().position(|other| other == letter)).collect();
    Ok(array.permuted_axes(axes))
}

/// Stacks signals of one shape into an array. The axis order is the one that the signals were read in, or `[n] [t] [y]
/// x [c]` if they were not read from an array.
pub fn stack_signals(signals: &[Signal]) -> FormatResult<Array> {
    let first = signals.first().ok_or("there are no signals")?;
    if signals.iter().any(|signal| (signal.shape, signal.channels()) != (first.shape, first.channels())) {
        return Err("one array cannot hold signals of several sizes".into());
    } else if signals.iter().any(|signal| signal.is_complex() != first.is_complex()) {
        return Err("one array cannot hold both real and complex signals".into());
    }
    let shape = [&[signals.len(), first.channels()], first.shape.sizes()].concat();
    let mut samples = Vec::with_capacity(shape.iter().product());
    signals.iter().for_each(|signal| parallel::extend(&mut samples, signal.samples.len(), |at| signal.samples[at]));
    let planes = ArrayD::from_shape_vec(shape, samples)?;
    let mut array = Array::from_planes(planes, 1, first.is_complex(), first.storage.depth.precision());
    let convolved = &"tyx"[3 - first.shape.axes()..];
    let mut current = format!("nc{convolved}");
    let mut wanted = first.axes().unwrap_or(convolved).to_owned();
    for (axis, letter) in [(1, 'c'), (0, 'n')] {
        match (wanted.contains(letter), array.shape()[axis]) {
            (true, _) => {}
            (false, 1) => (array, _) = (array.map(|part| part.remove_axis(Axis(axis))), current.remove(axis)),
            (false, _) => wanted.insert(if letter == 'n' { 0 } else { wanted.len() }, letter),
        }
    }
    let order: Option<Vec<usize>> = wanted.chars().map(|letter| current.find(letter)).collect();
    let order =
        order.filter(|order| order.len() == current.len() && (0..current.len()).all(|axis| order.contains(&axis)));
    let order = order.ok_or("the recorded axis order does not match the samples")?;
    Ok(array.map(|part| part.permuted_axes(order.clone())))
}
