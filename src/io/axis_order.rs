//! The meaning and order of an array's axes. An ambiguous shape is an error, and is never guessed.

use ndarray::{ArrayD, Axis};

use super::FormatResult;
use crate::model::{Array, Dictionary, Signal};

/// Reorders `array`, whose axes are `letters`, to (`leading`, c, [t], [y], x). `leading` is `n` for
/// signals and `k` for filters. Axes of length 1 need no letter.
pub fn arrange<T>(mut array: ArrayD<T>, letters: &str, leading: char, flag: &str) -> FormatResult<ArrayD<T>> {
    let mut given: Vec<char> = letters.to_lowercase().replace('z', "t").chars().collect();
    let order = [leading, 'c', 't', 'y', 'x'];
    let count = |letter: char| given.iter().filter(|&&other| other == letter).count();
    if given.iter().any(|&letter| !order.contains(&letter) || count(letter) > 1)
        || count('x') == 0
        || count('t') > count('y')
    {
        return Err(format!("{flag} {letters} must have x, yx or tyx, and may have {leading} and c, each once").into());
    }
    if given.len() != array.ndim() {
        if given.len() != array.shape().iter().filter(|&&size| size != 1).count() {
            return Err(format!(
                "{flag} {letters} names {} axes, but the array's shape is {:?}",
                given.len(),
                array.shape()
            )
            .into());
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

/// The usual axis orders for signals, with the most likely first.
const AXIS_ORDERS: [&str; 24] = [
    "x", "cx", "xc", "nx", "yx", "xn", "nyx", "yxc", "cyx", "tyx", "ncx", "nxc", "yxn", "yxt", "ncyx", "nyxc", "tyxc",
    "ctyx", "ntyx", "tcyx", "yxcn", "nctyx", "ntyxc", "ntcyx",
];

/// Returns the axis order of an array of signals that was given without `--axes`. Fails unless only one order fits the
/// shape and the dictionary.
pub fn infer_axes(shape: &[usize], dictionary: Option<&Dictionary>) -> FormatResult<&'static str> {
    let size = |letters: &str, letter: char| letters.find(letter).map(|axis| shape[axis]);
    let fits = |letters: &&str, dictionary: &Dictionary| {
        let convolved: Vec<usize> = ['t', 'y', 'x'].into_iter().filter_map(|letter| size(letters, letter)).collect();
        size(letters, 'c').unwrap_or(1) == dictionary.channels
            && convolved.len() == dictionary.size.axes()
            && convolved.iter().zip(dictionary.size.sizes()).all(|(size, taps)| size >= taps)
    };
    let possible: Vec<&str> = AXIS_ORDERS.into_iter().filter(|letters| letters.len() == shape.len()).collect();
    let fitting: Vec<&str> =
        possible.iter().copied().filter(|letters| dictionary.is_some_and(|d| fits(letters, d))).collect();
    // Orders that differ only in axes of length 1 are equivalent.
    let without_unit_axes = |letters: &str| {
        letters.chars().zip(shape).filter(|(_, size)| **size > 1).map(|(letter, _)| letter).collect::<String>()
    };
    match (&possible[..], &fitting[..]) {
        ([], _) => Err(format!("the shape {shape:?} must have one to five axes").into()),
        ([only], _) => Ok(only),
        (_, [first, others @ ..])
            if others.iter().all(|other| without_unit_axes(other) == without_unit_axes(first)) =>
        {
            Ok(first)
        }
        _ => {
            let mut suggestions = if fitting.is_empty() { possible } else { fitting };
            // Channels are usually few and convolved axes long, so orders that agree with this are suggested first.
            suggestions.sort_by_key(|letters| {
                let short = ['y', 'x'].into_iter().any(|letter| size(letters, letter).is_some_and(|size| size < 8));
                short || size(letters, 'c') > size(letters, 'x')
            });
            let suggestions: Vec<String> = suggestions
                .iter()
                .take(4)
                .map(|letters| format!("--axes {letters} for {}", describe(letters, shape)))
                .collect();
            Err(format!("the shape {shape:?} fits several axis orders; pass {}", suggestions.join(", or ")).into())
        }
    }
}

/// Describes what an array holds under one axis order, for example "2 pictures of 20x24 with 3 channels".
fn describe(letters: &str, shape: &[usize]) -> String {
    let size = |letter: char| letters.find(letter).map(|axis| shape[axis]);
    let convolved: Vec<String> = ['t', 'y', 'x'].into_iter().filter_map(size).map(|size| size.to_string()).collect();
    let count = size('n').unwrap_or(1);
    let kind = ["signal", "picture", "clip"][convolved.len() - 1];
    let channels = size('c').filter(|&channels| channels > 1).map(|channels| format!(" with {channels} channels"));
    format!(
        "{count} {kind}{} of {}{}",
        if count == 1 { "" } else { "s" },
        convolved.join("x"),
        channels.unwrap_or_default()
    )
}

/// Stacks signals of one shape into an array. The axis order is the one that the signals were read in, or `[n] [t] [y]
/// x [c]` if they were not read from an array.
pub fn stack_signals(signals: &[Signal]) -> FormatResult<Array> {
    let first = signals.first().ok_or("there are no signals")?;
    if signals.iter().any(|signal| (signal.shape, signal.channels()) != (first.shape, first.channels())) {
        return Err("one array cannot hold signals of several sizes".into());
    }
    let shape = [&[signals.len(), first.channels()], first.shape.sizes()].concat();
    let mut array =
        ArrayD::from_shape_vec(shape, signals.iter().flat_map(|signal| &signal.samples).copied().collect())?;
    let convolved = &"tyx"[3 - first.shape.axes()..];
    let mut current = format!("nc{convolved}");
    let mut wanted = first.axes().unwrap_or(convolved).to_owned();
    for (axis, letter) in [(1, 'c'), (0, 'n')] {
        match (wanted.contains(letter), array.len_of(Axis(axis))) {
            (true, _) => {}
            (false, 1) => (array, _) = (array.remove_axis(Axis(axis)), current.remove(axis)),
            (false, _) => wanted.insert(if letter == 'n' { 0 } else { wanted.len() }, letter),
        }
    }
    let order: Option<Vec<usize>> = wanted.chars().map(|letter| current.find(letter)).collect();
    let order =
        order.filter(|order| order.len() == current.len() && (0..current.len()).all(|axis| order.contains(&axis)));
    let array = array.permuted_axes(order.ok_or("the recorded axis order does not match the samples")?);
    Ok(Array(array, first.storage.depth.precision()))
}
