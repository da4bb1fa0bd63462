//! The meaning and order of an array's axes. An ambiguous shape is an error, and is never guessed.

use dcsc_base::{Message, message};
use dcsc_core::model::Dictionary;
use dcsc_formats::FormatResult;

/// The usual axis orders for signals, with the most likely first.
const AXIS_ORDERS: [&str; 24] = [
    "x", "cx", "xc", "nx", "yx", "xn", "nyx", "yxc", "cyx", "tyx", "ncx", "nxc", "yxn", "yxt", "ncyx", "nyxc", "tyxc",
    "ctyx", "ntyx", "tcyx", "yxcn", "nctyx", "ntyxc", "ntcyx",
];

/// Returns the axis order of an array of signals that was given without `axes`. Fails unless only one order fits the
/// shape and the dictionary.
pub fn infer_axes(shape: &[usize], dictionary: Option<&Dictionary>) -> FormatResult<&'static str> {
    let size = |letters: &str, letter: char| letters.find(letter).map(|axis| shape[axis]);
    let fits = |letters: &&str, dictionary: &Dictionary| {
        let convolved: Vec<usize> = ['t', 'y', 'x'].into_iter().filter_map(|letter| size(letters, letter)).collect();
        size(letters, 'c').unwrap_or(1) == dictionary.channels()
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
            let advice = |letters: &&str| message!([axes = letters], " for ", (describe(letters, shape)));
            let advice = Message::join(suggestions.iter().take(4).map(advice), ", or ");
            Err(message!("the shape {shape:?} fits several axis orders; pass ", (advice)).into())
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
