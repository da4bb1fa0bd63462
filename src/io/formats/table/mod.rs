//! CSV and TSV: which rows and columns hold the numbers.

mod rows;

use std::io::Read;

use ndarray::ArrayD;
pub use rows::Decimal;

use self::rows::{Row, Rows};
use crate::io::Parsed;
use crate::limits;

/// The rows that a title and a header may take.
const MAX_PREAMBLE: usize = 1000;

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// Names from the header or numbers from 1, with commas between them.
    pub columns: Option<&'a str>,
    pub decimal: Option<Decimal>,
    /// Whether a missing value is NaN, or an error.
    pub allow_missing: bool,
    pub warn: Option<&'a dyn Fn(String)>,
}

/// The numbers, with axes (row, column).
pub fn read(mut reader: impl Read, options: Options<'_>) -> Parsed<ArrayD<f64>> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes)?;
    let text = encoding_rs::UTF_8.decode(&bytes).0.replace("\r\n", "\n").replace('\r', "\n").replace('\x1a', "");
    if text.starts_with("# Created by Octave") {
        return Err("it is in Octave's text format; save it with -v7".into());
    }
    let rows = Rows::new(&text, options.decimal)?;
    let top: Vec<Row> = rows.iter().take(2 * MAX_PREAMBLE).collect();
    let (start, width) = find_numbers(rows, &top)?;
    let header = start.checked_sub(1).map(|index| &top[index]);
    if let Some(warn) = options.warn {
        doubts(rows, header, &top[start..], options.allow_missing.then_some(&text)).for_each(warn);
    }
    let columns = match options.columns {
        Some(wanted) => named_columns(wanted, &top[..start], width)?,
        None => used_columns(rows, start, width, header),
    };
    if columns.is_empty() {
        return Err("it holds only an index; save the values too".into());
    }
    let mut values = Vec::new();
    for row in rows.iter().skip(start) {
        if row.cells.iter().skip(width).any(|cell| !cell.is_empty()) {
            return Err(
                format!("line {} has more than the {width} cell(s) of the other rows", rows.line_of(&row)).into()
            );
        }
        for &column in &columns {
            let cell = row.cells.get(column).map_or("", String::as_str);
            let place = || format!("line {}, column {}", rows.line_of(&row), column + 1);
            values.push(match rows.value(cell) {
                Some(value) if value.is_finite() || options.allow_missing => value,
                Some(value) if value.is_nan() => {
                    return Err(format!("{} has no value; fill it in, or pass --mask nan", place()).into());
                }
                _ => {
                    let fix = "correct or delete it, or pass --key with the names or numbers of the columns to read";
                    return Err(format!("`{cell:.40}` in {} is not a number; {fix}", place()).into());
                }
            });
        }
        if values.len().is_power_of_two() || values.len() % (1 << 20) < columns.len() {
            limits::values(&[values.len() as u64])?;
        }
    }
    Ok(ArrayD::from_shape_vec(vec![values.len() / columns.len(), columns.len()], values)?)
}

/// The first row of numbers, and the cells in a row. Whatever stands above it is a title or a header.
fn find_numbers(rows: Rows<'_>, top: &[Row]) -> Parsed<(usize, usize)> {
    let is_number = |cell: &String| rows.value(cell).is_some_and(|value| !value.is_nan());
    let numbers = |row: &Row| row.cells.iter().filter(|cell| is_number(cell)).count();
    let mut later: Vec<&Row> = top.iter().filter(|row| numbers(row) > 0).collect();
    if later.is_empty() {
        let example =
            top.last().map_or("it is empty".into(), |row| format!("one row is `{:.40}`", row.cells.join(" ")));
        return Err(format!("it is text, but holds no plain numbers ({example}); pass a picture, or a table without units or thousands marks").into());
    }
    later.drain(..later.len() / 2);
    later.sort_by_key(|row| row.cells.len());
    let width = later[later.len() / 2].cells.len();
    let mut is_numeric = vec![0; width];
    for row in &later {
        is_numeric.iter_mut().zip(&row.cells).for_each(|(count, cell)| *count += usize::from(is_number(cell)));
    }
    // A header has a word above some column of numbers.
    let has_words = |row: &Row| {
        row.cells.iter().zip(&is_numeric).any(|(cell, &count)| 2 * count > later.len() && rows.value(cell).is_none())
    };
    let is_data = |row: &Row| numbers(row) > 0 && !has_words(row) && 2 * row.cells.len() > width;
    let is_header = |row: &Row| numbers(row) == 0 && has_words(row) && row.cells.len() >= width;
    let first_number = top.iter().position(is_data).ok_or("its rows differ too much in length to be a table")?;
    // Lines such as `rate,360` may stand above the header.
    let is_setting = |row: &&Row| 2 * is_numeric[0] > later.len() && rows.value(&row.cells[0]).is_none();
    let header =
        top[first_number..].iter().take_while(is_setting).position(is_header).map(|index| first_number + index + 1);
    let gaps = top[..first_number]
        .iter()
        .rev()
        .take_while(|row| row.cells.iter().all(|cell| rows.value(cell).is_some()) && row.cells.len() == width);
    let mut start = header.unwrap_or(first_number - gaps.count());
    if top.get(start).is_some_and(is_pandas_header) {
        start += 1;
    } else if let Some(row) = start.checked_sub(1).map(|index| &top[index]).filter(|row| row.cells.len() == width) {
        let is_mixed = 2 * numbers(row) >= width
            || row.cells.iter().all(|cell| cell.starts_with(|letter: char| letter.is_ascii_digit() || letter == '-'));
        if is_mixed {
            let line = rows.line_of(row);
            return Err(format!(
                "line {line} is neither a header nor a row of numbers; correct it, or start it with #"
            )
            .into());
        }
    }
    Ok((start, width))
}

/// What was read one way, but may have been meant another.
fn doubts(
    rows: Rows<'_>,
    header: Option<&Row>,
    data: &[Row],
    text_with_gaps: Option<&String>,
) -> impl Iterator<Item = String> {
    let has_fractions = |row: &Row| row.cells.iter().any(|cell| has_fraction(cell));
    let counts =
        |row: &&Row| header.is_none() && counts_from_zero(&row.cells) && data.get(1).is_some_and(has_fractions);
    let is_gap = |line: &str| !line.is_empty() && line.chars().all(|letter| ",;|\"".contains(letter));
    let gap = text_with_gaps.and_then(|text| text.lines().position(is_gap));
    let line = |row: &Row| rows.line_of(row);
    [
        header
            .filter(|row| has_fractions(row))
            .map(|row| format!("line {} is left out as a header, though it holds a number", line(row))),
        data.first()
            .filter(counts)
            .map(|row| format!("line {} is read as samples; if it numbers the columns, start it with #", line(row))),
        gap.map(|index| format!("empty rows such as line {} are left out; write NaN for a missing sample", index + 1)),
    ]
    .into_iter()
    .flatten()
}

fn counts_from_zero(cells: &[String]) -> bool {
    cells.iter().enumerate().all(|(index, cell)| *cell == index.to_string())
}

fn has_fraction(cell: &str) -> bool {
    let letters: Vec<char> = cell.chars().collect();
    letters.windows(3).any(|three| three[0].is_numeric() && ".,．".contains(three[1]) && three[2].is_numeric())
}

/// `,0,1,2`: an index with no name, and columns named by their numbers.
fn is_pandas_header(row: &Row) -> bool {
    row.cells[0].is_empty() && counts_from_zero(&row.cells[1..])
}

/// All but those that have neither a name nor a value, and an index with no name.
fn used_columns(rows: Rows<'_>, start: usize, width: usize, header: Option<&Row>) -> Vec<usize> {
    let mut is_used = vec![false; width];
    let mut is_index = header.is_some_and(|header| header.cells[0].is_empty());
    if let Some(header) = header.filter(|header| header.cells.len() == width) {
        is_used = header.cells.iter().map(|name| !name.is_empty()).collect();
    }
    let mut first = None;
    for (index, row) in rows.iter().skip(start).enumerate() {
        is_used.iter_mut().zip(&row.cells).for_each(|(is_used, cell)| *is_used |= !cell.is_empty());
        let count = row.cells[0].parse::<usize>().ok().and_then(|count| count.checked_sub(index));
        is_index &= matches!(count, Some(0 | 1)) && count == *first.get_or_insert(count);
    }
    (usize::from(is_index)..is_used.len()).filter(|&column| is_used[column]).collect()
}

fn named_columns(wanted: &str, preamble: &[Row], width: usize) -> Parsed<Vec<usize>> {
    let find = |name: &str| {
        let by_name = preamble.iter().rev().find_map(|row| row.cells.iter().take(width).position(|cell| cell == name));
        by_name
            .or_else(|| {
                name.parse::<usize>().ok().filter(|number| (1..=width).contains(number)).map(|number| number - 1)
            })
            .ok_or_else(|| {
                let names =
                    preamble.last().map_or(String::new(), |header| format!(", or any of {}", header.cells.join(", ")));
                format!("it has no column `{name}`; give --key numbers from 1 to {width}{names}").into()
            })
    };
    find(wanted).map(|column| vec![column]).or_else(|_| wanted.split(',').map(str::trim).map(find).collect())
}
