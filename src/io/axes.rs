//! What the axes of a bare array mean. They are never guessed.

use ndarray::{ArrayD, Axis};

use super::Parsed;
use crate::model::{Array, Dictionary, Signal};

/// Reorders `array`, whose axes are `letters`, to (`leading`, c, [t], [y], x). `leading` is `n` for
/// signals and `k` for filters. Axes of length 1 need no letter.
pub fn arrange<T>(mut array: ArrayD<T>, letters: &str, leading: char, flag: &str) -> Parsed<ArrayD<T>> {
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
            return Err(
                format!("{flag} {letters} names {} axes, but its shape is {:?}", given.len(), array.shape()).into()
            );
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

/// The usual ways to lay out signals, the likeliest first.
const READINGS: [&str; 24] = [
    "x", "cx", "xc", "nx", "yx", "xn", "nyx", "yxc", "cyx", "tyx", "ncx", "nxc", "yxn", "yxt", "ncyx", "nyxc", "tyxc",
    "ctyx", "ntyx", "tcyx", "yxcn", "nctyx", "ntyxc", "ntcyx",
];

/// The axes of an array of signals that came with no `--axes`, if only one reading is possible.
pub fn sole_reading(shape: &[usize], dictionary: Option<&Dictionary>) -> Parsed<&'static str> {
    let size = |letters: &str, letter: char| letters.find(letter).map(|axis| shape[axis]);
    let fits = |letters: &&str, dictionary: &Dictionary| {
        let convolved: Vec<usize> = ['t', 'y', 'x'].into_iter().filter_map(|letter| size(letters, letter)).collect();
        size(letters, 'c').unwrap_or(1) == dictionary.channels
            && convolved.len() == dictionary.size.axes()
            && convolved.iter().zip(dictionary.size.sizes()).all(|(size, taps)| size >= taps)
    };
    let possible: Vec<&str> = READINGS.into_iter().filter(|letters| letters.len() == shape.len()).collect();
    let fitting: Vec<&str> =
        possible.iter().copied().filter(|letters| dictionary.is_some_and(|d| fits(letters, d))).collect();
    // Readings that differ only in axes of length 1 are the same.
    let essence = |letters: &str| {
        letters.chars().zip(shape).filter(|(_, size)| **size > 1).map(|(letter, _)| letter).collect::<String>()
    };
    match (&possible[..], &fitting[..]) {
        ([], _) => Err(format!("its shape {shape:?} must have one to five axes").into()),
        ([only], _) => Ok(only),
        (_, [first, others @ ..]) if others.iter().all(|other| essence(other) == essence(first)) => Ok(first),
        _ => {
            let mut offers = if fitting.is_empty() { possible } else { fitting };
            // Channels are few and convolved axes long, so such readings come first.
            offers.sort_by_key(|letters| {
                let short = ['y', 'x'].into_iter().any(|letter| size(letters, letter).is_some_and(|size| size < 8));
                short || size(letters, 'c') > size(letters, 'x')
            });
            let offers: Vec<String> = offers
                .iter()
                .take(4)
                .map(|letters| format!("--axes {letters} for {}", describe(letters, shape)))
                .collect();
            Err(format!("its shape {shape:?} has several readings; pass {}", offers.join(", or ")).into())
        }
    }
}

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

/// Signals of one shape, in the order of axes that they were read in; else `[n] [t] [y] x [c]`.
pub fn as_stored(signals: &[Signal]) -> Parsed<Array> {
    let first = signals.first().ok_or("there are none")?;
    if signals.iter().any(|signal| (signal.shape, signal.channels()) != (first.shape, first.channels())) {
        return Err("one array cannot hold signals of several sizes".into());
    }
    let shape = [&[signals.len(), first.channels()], first.shape.sizes()].concat();
    let mut array =
        ArrayD::from_shape_vec(shape, signals.iter().flat_map(|signal| &signal.samples).copied().collect())?;
    let convolved = &"tyx"[3 - first.shape.axes()..];
    let mut have = format!("nc{convolved}");
    let mut wanted = first.axes().unwrap_or(convolved).to_owned();
    for (axis, letter) in [(1, 'c'), (0, 'n')] {
        match (wanted.contains(letter), array.len_of(Axis(axis))) {
            (true, _) => {}
            (false, 1) => (array, _) = (array.remove_axis(Axis(axis)), have.remove(axis)),
            (false, _) => wanted.insert(if letter == 'n' { 0 } else { wanted.len() }, letter),
        }
    }
    let order: Option<Vec<usize>> = wanted.chars().map(|letter| have.find(letter)).collect();
    let order = order.filter(|order| order.len() == have.len() && (0..have.len()).all(|axis| order.contains(&axis)));
    let array = array.permuted_axes(order.ok_or("its axes are not those of its samples")?);
    Ok(Array(array, first.storage.depth.precision()))
}
