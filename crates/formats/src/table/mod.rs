//! Reads CSV and TSV tables, and finds the rows and columns that hold the numbers.

mod rows;
mod times;

use std::collections::HashSet;
use std::path::Path;

use dcsc_base::{Array, limits, message};

use self::rows::{TableRow, TableRows};
use self::times::FirstColumn;
use crate::common::Warn;
use crate::{Format, FormatResult, Kind, Reader, Request, StoredArray};

pub const FORMAT: Format = Format {
    needs_extension: true,
    ..Format::new(Kind::Tables, &["csv", "tsv"], |probe| probe.is_text(), Reader::Array(read))
};

/// The number of rows that a title and a header may take together.
const MAX_PREAMBLE_ROWS: usize = 1000;

/// Reads the numbers of a table, with axes (row, column).
/// The key lists columns, separated by commas: names from the header, or numbers that start at 1.
fn read(path: &Path, request: Request<'_>) -> FormatResult<StoredArray> {
    // The text is in memory several times, beside its numbers.
    limits::check_reading((path.metadata()?.len() as usize).saturating_mul(10), request.max_memory)?;
    let bytes = std::fs::read(path)?;
    let text = encoding_rs::UTF_8.decode(&bytes).0.replace("\r\n", "\n").replace('\r', "\n").replace('\x1a', "");
    if text.starts_with("# Created by Octave") {
        return Err("the file is in Octave's text format; save it with -v7".into());
    }
    let rows = TableRows::new(&text, request.decimal)?;
    let top_rows: Vec<TableRow> = rows.iter().take(2 * MAX_PREAMBLE_ROWS).collect();
    let (start, width) = find_numbers(rows, &top_rows)?;
    let has_units = start >= 2 && is_row_of_units(rows, &top_rows[start - 2], &top_rows[start - 1], width);
    let header = start.checked_sub(1 + usize::from(has_units)).map(|index| &top_rows[index]);
    let warn = request.warn;
    if has_units {
        warn(message!(
            "line ",
            (rows.line_of(&top_rows[start - 1])),
            " is left out as a row of units or a second header"
        ));
    }
    if let Some(row) = header
        .filter(|row| row.cells.iter().any(|cell| has_fraction(cell)) || row.cells.iter().all(|cell| is_whole(cell)))
    {
        warn(message!("line ", (rows.line_of(row)), " is left out as a header, though it holds a number"));
    }
    let has_times =
        request.holds_signals && request.axes.is_none_or(|axes| ["xc", "xn"].contains(&&*axes.to_lowercase()));
    let (mut columns, first) = match request.key.name {
        Some(wanted) => {
            let columns = named_columns(wanted, &top_rows[..start], width)?;
            let first = has_times.then(|| used_columns(rows, start, width, header, &drop).first().copied()).flatten();
            let first = first.filter(|first| !columns.contains(first));
            (columns, first)
        }
        None => {
            let columns = used_columns(rows, start, width, header, warn);
            let first = (has_times && columns.len() > 1).then(|| columns[0]);
            (columns, first)
        }
    };
    let mut sample_rate = None;
    if let Some(first) = first {
        let headings = top_rows[start.saturating_sub(1 + usize::from(has_units))..start].iter();
        let headings = headings.filter(|row| row.cells.len() >= width).map(|row| row.cells[first].as_str());
        let heading = Vec::from_iter(headings).join(" ");
        if let FirstColumn::Positions(rate) =
            times::judge(heading.trim(), &column_values(rows, start, first)?, request)?
        {
            columns.retain(|&column| column != first);
            sample_rate = rate;
        }
    }
    if columns.is_empty() {
        return Err("the table holds only an index; save the values too".into());
    }
    let mut values = Vec::new();
    for row in rows.iter().skip(start) {
        if row.gaps > 0 && !values.is_empty() {
            if !request.holds_signals {
                return Err(format!("the row before line {} has no values; delete it", rows.line_of(&row)).into());
            }
            values.resize(limits::check_values(&[(values.len() + row.gaps * columns.len()) as u64])?, f64::NAN);
        }
        if row.cells.iter().skip(width).any(|cell| !cell.is_empty()) {
            return Err(
                format!("line {} has more than the {width} cell(s) of the other rows", rows.line_of(&row)).into()
            );
        }
        for &column in &columns {
            let cell = row.cells.get(column).map_or("", String::as_str);
            let location = || format!("line {}, column {}", rows.line_of(&row), column + 1);
            values.push(match rows.value(cell) {
                Some(value) if value.is_finite() || (value.is_nan() && request.holds_signals) => value,
                Some(value) if value.is_nan() => {
                    return Err(message!((location()), " has no value; enter a value").into());
                }
                _ => {
                    let fix = message!(
                        "correct or delete the cell, or pass ",
                        [key],
                        " with the names or numbers of the columns to read"
                    );
                    return Err(message!("`{cell:.40}` in ", (location()), " is not a number; ", (fix)).into());
                }
            });
        }
        if values.len().is_power_of_two() || values.len() % (1 << 20) < columns.len() {
            limits::check_values(&[values.len() as u64])?;
        }
    }
    let array = Array::new(&[values.len() / columns.len(), columns.len()], values)?;
    Ok(StoredArray { has_no_vectors: true, sample_rate, ..array.into() })
}

/// The numbers in one column, with NaN for every other cell and for each empty row.
fn column_values(rows: TableRows<'_>, start: usize, column: usize) -> FormatResult<Vec<f64>> {
    let mut values = Vec::new();
    for row in rows.iter().skip(start) {
        values.resize(limits::check_shape(&[(values.len() + row.gaps) as u64])?, f64::NAN);
        values.push(row.cells.get(column).and_then(|cell| rows.value(cell)).unwrap_or(f64::NAN));
    }
    Ok(values)
}

/// Returns the index of the first row of numbers, and the number of cells in a row. The rows above are a title or a
/// header.
fn find_numbers(rows: TableRows<'_>, top_rows: &[TableRow]) -> FormatResult<(usize, usize)> {
    let is_number = |cell: &String| rows.value(cell).is_some_and(|value| !value.is_nan());
    let count_numbers = |row: &TableRow| row.cells.iter().filter(|cell| is_number(cell)).count();
    let mut later_rows: Vec<&TableRow> = top_rows.iter().filter(|row| count_numbers(row) > 0).collect();
    if later_rows.is_empty() {
        let example = top_rows
            .last()
            .map_or("the file is empty".into(), |row| format!("one row is `{:.40}`", row.cells.join(" ")));
        return Err(format!("the file is text, but holds no plain numbers ({example}); pass a picture, or a table without units or thousands separators").into());
    }
    later_rows.drain(..later_rows.len() / 2);
    later_rows.sort_by_key(|row| row.cells.len());
    let width = later_rows[later_rows.len() / 2].cells.len();
    let mut numeric_counts = vec![0; width];
    for row in &later_rows {
        numeric_counts.iter_mut().zip(&row.cells).for_each(|(count, cell)| *count += usize::from(is_number(cell)));
    }
    // A header has a word above some column of numbers.
    let has_words = |row: &TableRow| {
        row.cells
            .iter()
            .zip(&numeric_counts)
            .any(|(cell, &count)| 2 * count > later_rows.len() && rows.value(cell).is_none())
    };
    let is_data = |row: &TableRow| count_numbers(row) > 0 && !has_words(row) && 2 * row.cells.len() > width;
    let is_header = |row: &TableRow| count_numbers(row) == 0 && has_words(row) && row.cells.len() >= width;
    let first_number = top_rows.iter().position(is_data).ok_or("the rows differ too much in length to be a table")?;
    // Lines such as `rate,360` may stand above the header.
    let is_setting = |row: &&TableRow| 2 * numeric_counts[0] > later_rows.len() && rows.value(&row.cells[0]).is_none();
    let header = top_rows[first_number..]
        .iter()
        .take_while(is_setting)
        .position(is_header)
        .map(|index| first_number + index + 1);
    let gaps = top_rows[..first_number]
        .iter()
        .rev()
        .take_while(|row| row.cells.iter().all(|cell| rows.value(cell).is_some()) && row.cells.len() == width);
    let mut start = header.unwrap_or(first_number - gaps.count());
    if top_rows.get(start).is_some_and(is_pandas_header)
        || (start == first_number
            && header.is_none()
            && !top_rows[..start].last().is_some_and(is_header)
            && is_header_of_numbers(rows, &top_rows[start..])?)
    {
        start += 1;
    } else if let Some(row) = start.checked_sub(1).map(|index| &top_rows[index]).filter(|row| row.cells.len() == width)
    {
        let is_mixed = 2 * count_numbers(row) >= width
            || row.cells.iter().all(|cell| cell.starts_with(|letter: char| letter.is_ascii_digit() || letter == '-'));
        if is_mixed && !(start >= 2 && is_row_of_units(rows, &top_rows[start - 2], row, width)) {
            let line = rows.line_of(row);
            return Err(format!(
                "line {line} is neither a header nor a row of numbers; correct it, or start it with #"
            )
            .into());
        }
    }
    Ok((start, width))
}

/// Whether `row` gives the units of the columns that `above` names. The unit of a pure number may be written as 1.
fn is_row_of_units(rows: TableRows<'_>, above: &TableRow, row: &TableRow, width: usize) -> bool {
    let is_word = |cell: &String| rows.value(cell).is_none();
    let is_unit = |cell: &String| cell.is_empty() || cell == "1" || (is_word(cell) && !has_fraction(cell));
    (width > 1 && above.cells.len() == width && row.cells.len() == width)
        && above.cells.iter().enumerate().all(|(column, cell)| is_word(cell) || (column == 0 && cell.is_empty()))
        && row.cells.iter().all(is_unit)
}

fn is_whole(cell: &str) -> bool {
    cell.parse::<i64>().is_ok()
}

/// Whether the first row labels the columns below it with whole numbers, such as indices or wavelengths.
fn is_header_of_numbers(rows: TableRows<'_>, table: &[TableRow]) -> FormatResult<bool> {
    let [first, below @ ..] = table else { return Ok(false) };
    let column =
        move |index: usize| below.iter().filter_map(move |row| row.cells.get(index)).filter(|cell| !cell.is_empty());
    let are_labels = first.cells.iter().all(|cell| is_whole(cell))
        && first.cells.iter().collect::<HashSet<_>>().len() == first.cells.len()
        && (0..first.cells.len())
            .all(|index| 10 * column(index).filter(|cell| is_whole(cell)).count() < column(index).count());
    // A program that writes no needless zeros also writes a sample of 0 or 1 as a whole number. Such a sample is
    // recognised where it continues a smooth curve.
    let has_needless_zeros = (0..first.cells.len())
        .flat_map(&column)
        .any(|cell| has_fraction(cell) && cell.ends_with('0') && !cell.contains(['e', 'E']));
    let continues = |(index, cell): (usize, &String)| {
        let values = rows.value(cell).into_iter().chain(column(index).filter_map(|cell| rows.value(cell)));
        let values: Vec<f64> = values.collect();
        let steps: Vec<f64> = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
        let largest_step = steps.iter().skip(1).copied().fold(0.0, f64::max);
        let range = values.iter().skip(1).map(|value| (value - values[1]).abs()).fold(0.0, f64::max);
        steps.len() < 3 || (steps[0] <= 1.5 * largest_step && 2.0 * largest_step <= range)
    };
    // Python writes all 16 digits, and never a float as a whole number.
    let is_pythons = (0..first.cells.len()).flat_map(&column).any(|cell| cell.len() > 17);
    let is_outside = |(index, cell): (usize, &String)| {
        let (label, values) = (rows.value(cell).unwrap_or(0.0), || column(index).filter_map(|cell| rows.value(cell)));
        let (min, max) = (values().fold(f64::INFINITY, f64::min), values().fold(f64::NEG_INFINITY, f64::max));
        label < 2.0 * min - max || label > 2.0 * max - min
    };
    let labels = || first.cells.iter().enumerate();
    if !are_labels || has_needless_zeros || labels().all(continues) {
        Ok(are_labels && has_needless_zeros)
    } else if is_pythons || labels().any(is_outside) || (first.cells.len() > 2 && counts_from_zero(&first.cells)) {
        Ok(true)
    } else {
        let (line, example) = (rows.line_of(first), &first.cells[0]);
        Err(format!("line {line} may be a header or samples; start it with #, or write its {example} as {example}.0")
            .into())
    }
}

fn counts_from_zero(cells: &[String]) -> bool {
    cells.iter().enumerate().all(|(index, cell)| *cell == index.to_string())
}

fn has_fraction(cell: &str) -> bool {
    let letters: Vec<char> = cell.chars().collect();
    letters.windows(3).any(|three| three[0].is_numeric() && ".,．".contains(three[1]) && three[2].is_numeric())
}

/// Whether the row is like `,0,1,2`, which pandas writes for an unnamed index and numbered columns.
fn is_pandas_header(row: &TableRow) -> bool {
    row.cells[0].is_empty() && counts_from_zero(&row.cells[1..])
}

/// The columns to read by default. An unnamed index, empty columns and columns that hold mostly text are left out.
fn used_columns(
    rows: TableRows<'_>,
    start: usize,
    width: usize,
    header: Option<&TableRow>,
    warn: Warn<'_>,
) -> Vec<usize> {
    let mut numbers = vec![0usize; width];
    let mut words = vec![0usize; width];
    let mut is_index = header.is_some_and(|header| header.cells[0].is_empty());
    let mut first = None;
    for (index, row) in rows.iter().skip(start).enumerate() {
        for (column, cell) in row.cells.iter().take(width).enumerate().filter(|(_, cell)| !cell.is_empty()) {
            *if rows.value(cell).is_some() { &mut numbers[column] } else { &mut words[column] } += 1;
        }
        let count = row.cells[0].parse::<usize>().ok().and_then(|count| count.checked_sub(index));
        is_index &= matches!(count, Some(0 | 1)) && count == *first.get_or_insert(count);
    }
    let columns = usize::from(is_index)..width;
    let (used, unused): (Vec<_>, Vec<_>) = columns.clone().partition(|&column| numbers[column] >= words[column].max(1));
    if used.is_empty() {
        // Reading such columns gives an error that names the first bad cell.
        return columns.filter(|&column| words[column] > 0).collect();
    }
    let describe = |column: usize| {
        let name = header.filter(|header| header.cells.len() == width).map(|header| &header.cells[column]);
        let name = name.filter(|name| !name.is_empty()).map(|name| format!("`{name:.40}`"));
        match words[column] {
            0 => name.map(|name| format!("{name} (empty)")),
            _ => Some(format!("{} (text)", name.unwrap_or((column + 1).to_string()))),
        }
    };
    let left_out: Vec<String> = unused.into_iter().filter_map(describe).collect();
    if !left_out.is_empty() {
        warn(message!("columns without numbers are left out: ", (left_out.join(", "))));
    }
    used
}

fn named_columns(wanted: &str, preamble: &[TableRow], width: usize) -> FormatResult<Vec<usize>> {
    let find = |name: &str| {
        let by_name = preamble.iter().rev().find_map(|row| row.cells.iter().take(width).position(|cell| cell == name));
        by_name
            .or_else(|| {
                name.parse::<usize>().ok().filter(|number| (1..=width).contains(number)).map(|number| number - 1)
            })
            .ok_or_else(|| {
                let names =
                    preamble.last().map_or(String::new(), |header| format!(", or any of {}", header.cells.join(", ")));
                message!("the table has no column `{name}`; give ", [key], " numbers from 1 to {width}{names}").into()
            })
    };
    find(wanted).map(|column| vec![column]).or_else(|_| wanted.split(',').map(str::trim).map(find).collect())
}
