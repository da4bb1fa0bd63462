//! Decides whether a table's first column holds times, and finds the sample rate from it.

use dcsc_base::{four_digits, message, short_number};

use crate::{FormatResult, Request};

const TIME_WORDS: [&str; 9] = ["t", "time", "times", "timestamp", "timestamps", "elapsed", "zeit", "temps", "tiempo"];
/// The names of each unit, and its seconds.
const UNITS: [(&[&str], f64); 7] = [
    (&["s", "sec", "second"], 1.0),
    (&["ms", "msec", "milli", "millisecond"], 1e-3),
    (&["us", "µs", "μs", "usec", "µsec", "micro", "microsecond"], 1e-6),
    (&["ns", "nsec", "nano", "nanosecond"], 1e-9),
    (&["min", "minute"], 60.0),
    (&["h", "hr", "hour"], 3600.0),
    (&["d", "day"], 86400.0),
];
/// Fewer samples can rise evenly by chance.
const MIN_UNNAMED_ROWS: usize = 5;
/// How far rounding and jitter may move a time, and change the step to the next, in steps. A lost row doubles one step.
const MAX_DEVIATION: f64 = 0.5;
const MAX_STEP_ERROR: f64 = 0.65;

pub enum FirstColumn {
    Samples,
    /// Times or a count of the rows, with the sample rate if they give one.
    Positions(Option<f64>),
}

/// What a column's heading says about it.
struct Heading {
    names_time: bool,
    /// The name and the seconds of its unit of time.
    unit: Option<(&'static str, f64)>,
    /// Whether it gives a unit in brackets, of time or not.
    has_brackets: bool,
}

impl Heading {
    fn new(heading: &str) -> Self {
        let heading = heading.to_lowercase();
        let words =
            Vec::from_iter(heading.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty()));
        let unit_of = |word: &str| {
            let is_named =
                |names: &[&str]| names.iter().any(|&name| word == name || word.strip_suffix('s') == Some(name));
            UNITS.iter().find(|(names, _)| is_named(names)).map(|(names, seconds)| (names[0], *seconds))
        };
        // A name such as `TimeMs` has both parts in one word.
        let joined = |word: &str| ["timestamp", "time"].iter().find_map(|time| unit_of(word.strip_prefix(time)?));
        let is_time = |word: &&str| TIME_WORDS.contains(word) || joined(word).is_some();
        let unit =
            words.iter().rev().find_map(|word| unit_of(word)).or_else(|| words.iter().find_map(|word| joined(word)));
        let is_only_a_unit = words.len() == 1 && words[0].len() > 1 && unit.is_some();
        let has_brackets = heading.contains(['[', '(']);
        // `T [K]` is a temperature.
        let is_other = words.first() == Some(&"t") && words.len() > 1 && unit.is_none();
        Self { names_time: (words.iter().any(is_time) && !is_other) || is_only_a_unit, unit, has_brackets }
    }
}

/// Judges a column by its `heading`, with any unit, and by its `values`, in which NaN is an empty cell.
pub fn judge(heading: &str, values: &[f64], request: Request<'_>) -> FormatResult<FirstColumn> {
    let Heading { names_time, unit, has_brackets } = Heading::new(heading);
    let times: Vec<(f64, f64)> =
        (0..).map(|row: u64| row as f64).zip(values.iter().copied()).filter(|(_, time)| time.is_finite()).collect();
    let [(first_row, first), .., (last_row, last)] = times[..] else { return Ok(FirstColumn::Samples) };
    let step = (last - first) / (last_row - first_row);
    let step_error = |pair: &[(f64, f64)]| (pair[1].1 - pair[0].1 - step * (pair[1].0 - pair[0].0)).abs();
    let worst = times.windows(2).max_by(|a, b| step_error(a).total_cmp(&step_error(b))).expect("there are two times");
    let deviation = times.iter().map(|(row, time)| (time - first - step * (row - first_row)).abs()).fold(0.0, f64::max);
    let is_even = deviation < MAX_DEVIATION * step && step_error(worst) < MAX_STEP_ERROR * step;
    let falls = times.windows(2).filter(|pair| pair[1].1 < pair[0].1).count();
    let column = if heading.is_empty() { "the first column".to_owned() } else { format!("the column `{heading:.40}`") };
    let is_long = times.len() >= MIN_UNNAMED_ROWS;
    let is_picked = request.key.name.is_some();

    // Times may start again with each trial, but a quantity such as a reaction time falls about as often as it rises.
    if !(names_time && 10 * falls < times.len() || is_even && is_long) {
        if is_long && !is_picked && times.is_sorted_by(|a, b| a.1 < b.1) {
            let text = format!("{column} always increases, as time does, but unevenly, and is read as a channel");
            (request.warn)(message!((text), "; choose columns with ", [key]));
        }
        return Ok(FirstColumn::Samples);
    }
    if request.has_sample_rate {
        (request.note)(message!("{column} is left out as times, and ", [sample_rate], " gives the rate"));
        return Ok(FirstColumn::Positions(None));
    }
    if !is_even {
        let [from, to] = [worst[0].1, worst[1].1];
        let problem = message!(
            "the times in {column} are uneven: {from} is followed by {to}, but the mean step is ",
            (four_digits(step)),
            "; resample the table, or pass ",
            [sample_rate],
            " to take its rows as evenly spaced"
        );
        // Columns that were picked are read whatever the others hold.
        return match is_picked {
            true => {
                (request.warn)(problem);
                Ok(FirstColumn::Positions(None))
            }
            false => Err(problem.into()),
        };
    }
    let are_whole = times.iter().all(|(_, time)| time.fract() == 0.0);
    if unit.is_none() && (has_brackets || (are_whole && !names_time)) {
        (request.note)(message!(
            "{column} rises evenly, so it is left out; it has no unit of time, so it gives no rate"
        ));
        return Ok(FirstColumn::Positions(None));
    }
    let (name, seconds) = unit.unwrap_or(("s", 1.0));
    let rate = simplest_near((step * seconds).recip(), 2.0 * deviation / (last - first) + 1e-12);
    let doubt = if unit.is_none() { message!("; if their unit is another, pass ", [sample_rate]) } else { "".into() };
    (request.note)(message!(
        "{column} is left out as times in {name}, which give a sample rate of ",
        (short_number(rate)),
        " Hz",
        (doubt)
    ));
    Ok(FirstColumn::Positions(Some(rate)))
}

/// The number with the fewest digits within this relative distance. Rounded times then give every file the same rate.
fn simplest_near(value: f64, distance: f64) -> f64 {
    let rounded = (0..16).filter_map(|digits| format!("{value:.digits$e}").parse::<f64>().ok());
    rounded.into_iter().find(|rounded| (rounded / value - 1.0).abs() <= distance).unwrap_or(value)
}
