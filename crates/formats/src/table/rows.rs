//! Splits text into rows of cells, and detects the separator and the decimal mark.

use dcsc_base::message;

use crate::{Decimal, FormatResult};

/// The number of rows from which the separator and the decimal mark are detected.
const SAMPLE_ROWS: usize = 2000;
const MISSING_VALUES: [&str; 7] = ["", "nan", "-nan", "na", "n/a", "#n/a", "null"];

pub struct TableRow {
    pub cells: Vec<String>,
    /// The number of rows of empty cells that come directly before this one. Blank lines do not count.
    pub gaps: usize,
    /// The byte offset in the text at which the row ends.
    end: usize,
}

#[derive(Clone, Copy)]
pub struct TableRows<'a> {
    /// The text, with `\n` as the line ending.
    text: &'a str,
    /// The character between cells. A space stands for any run of spaces and tabs.
    separator: u8,
    decimal: Decimal,
}

/// Whether a line starts with `#` or `%`. Spreadsheet errors such as `#VALUE!` and `#N/A` are not comments.
fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    let word = line.split([' ', '\t', ',', ';', '|']).next().unwrap_or_default();
    line.starts_with(['#', '%']) && !(word.ends_with(['!', '?']) || word == "#N/A" || word == "#NV")
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Returns the digits before and after `mark`, if the cell holds only a sign, digits and one such mark.
fn split_digits(mark: char, cell: &str) -> Option<(&str, &str)> {
    let (whole, fraction) = cell.trim_start_matches(['-', '+', '−']).split_once(mark)?;
    (is_digits(whole) && is_digits(fraction)).then_some((whole, fraction))
}

impl<'a> TableRows<'a> {
    pub fn new(text: &'a str, given: Option<Decimal>) -> FormatResult<Self> {
        let candidate = |separator: u8, decimal: Decimal| Self { text, separator, decimal };
        let sample = || text.lines().filter(|line| !line.trim().is_empty() && !is_comment(line)).take(SAMPLE_ROWS);
        // Only the second half of the sample is used, because the first rows may be titles and headers.
        let later_lines: Vec<&str> = sample().skip(sample().count() / 2).map(|line| line.trim_matches(' ')).collect();
        let is_frequent = |separator: &u8| {
            2 * later_lines.iter().filter(|line| line.as_bytes().contains(separator)).count() > later_lines.len()
        };
        // Counts the letters and digits in cells that are not numbers. The best candidate has the lowest count.
        let non_numeric_count = |rows: TableRows<'_>| {
            let cells = rows.iter().take(SAMPLE_ROWS).flat_map(|row| row.cells);
            let words = cells.filter(|cell| rows.value(cell).is_none());
            words.map(|word| word.chars().filter(|letter| letter.is_alphanumeric()).count()).sum::<usize>()
        };
        let marks = given.map_or(vec![Decimal::Point, Decimal::Comma], |decimal| vec![decimal]);
        let separators = b";|\t".iter().copied().find(is_frequent).map_or(b", ".to_vec(), |separator| vec![separator]);
        let numbers = later_lines.join("\n");
        let non_numeric_in_data = |rows: &Self| non_numeric_count(TableRows { text: &numbers, ..*rows });
        let best_mark = |separator: u8| {
            marks
                .iter()
                .map(|&mark| candidate(separator, mark))
                .min_by_key(|rows| (non_numeric_in_data(rows), non_numeric_count(*rows)))
        };
        let rows =
            separators.into_iter().filter_map(best_mark).min_by_key(non_numeric_in_data).expect("there is a candidate");
        if rows.separator == b',' && given != Some(Decimal::Point) && rows.is_one_column(given)? {
            return Ok(candidate(b' ', Decimal::Comma));
        }
        if given.is_none() {
            rows.check_thousands_ambiguity()?;
        }
        Ok(rows)
    }

    /// Whether rows like `3,25` are one number each.
    fn is_one_column(self, given: Option<Decimal>) -> FormatResult<bool> {
        let rows: Vec<TableRow> = self.iter().take(SAMPLE_ROWS).collect();
        let is_numeric = |row: &TableRow| row.cells.iter().all(|cell| self.value(cell).is_some());
        let (header, data) = rows.split_at(rows.iter().position(is_numeric).unwrap_or(rows.len()));
        let with_decimal_comma = Self { decimal: Decimal::Comma, ..self };
        let lines: Vec<String> = data.iter().map(|row| row.cells.join(",")).collect();
        let is_spaced = data.iter().any(|row| self.last_line(row).contains(", "));
        let Some(example) = lines.iter().position(|line| line.contains(',')) else { return Ok(false) };
        if is_spaced || lines.iter().any(|line| with_decimal_comma.value(line).is_none()) {
            return Ok(false);
        }
        let has_leading_zero = |line: &String| {
            split_digits(',', line).is_some_and(|(_, fraction)| fraction.len() > 1 && fraction.starts_with('0'))
        };
        let header_width = header.last().map(|row| row.cells.len());
        if given.is_some() || lines.iter().any(|line| line.starts_with("-0,") || has_leading_zero(line)) {
            return Ok(true);
        } else if header_width == Some(2) || data.iter().any(|row| row.cells[0].contains(',')) {
            return Ok(false);
        }
        Err(message!(
            "`",
            (&lines[example]),
            "` in line ",
            (self.line_of(&data[example])),
            " may be one number or two; pass ",
            [decimal = "comma"],
            " for one, or ",
            [decimal = "point"],
            " for two"
        )
        .into())
    }

    /// Fails if every number with a mark looks like `1,250`, where the mark could also separate thousands. Tables with
    /// decimal commas normally separate cells with semicolons, so only two cases are ambiguous: a comma without
    /// semicolons, and a point with semicolons.
    fn check_thousands_ambiguity(self) -> FormatResult<()> {
        let (mark, name) = match (self.decimal, self.separator == b';') {
            (Decimal::Comma, false) => (',', "comma"),
            (Decimal::Point, true) => ('.', "point"),
            _ => return Ok(()),
        };
        let is_grouped =
            |(whole, fraction): (&str, &str)| whole.len() <= 3 && !whole.starts_with('0') && fraction.len() == 3;
        let mut example = None;
        for row in self.iter() {
            for cell in row.cells.iter().filter(|cell| cell.contains(mark) && self.value(cell).is_some()) {
                if !split_digits(mark, cell).is_some_and(is_grouped) {
                    return Ok(());
                }
                example.get_or_insert_with(|| format!("`{cell}` in line {}", self.line_of(&row)));
            }
        }
        let fix = message!("pass ", [decimal = name], ", or save the table without thousands separators");
        example.map_or(Ok(()), |example| {
            Err(message!("the {name} of {example} may mark decimals or thousands; ", (fix)).into())
        })
    }

    /// The rows, without comments and empty rows.
    pub fn iter(self) -> impl Iterator<Item = TableRow> + 'a {
        let mut builder = csv::ReaderBuilder::new();
        let mut reader =
            builder.has_headers(false).flexible(true).delimiter(self.separator).from_reader(self.text.as_bytes());
        let mut record = csv::StringRecord::new();
        let next = move || {
            // The reader cannot fail, because the text is in memory and rows may have any length.
            reader.read_record(&mut record).ok().filter(|more| *more)?;
            let cells = match self.separator {
                b' ' => record
                    .iter()
                    .flat_map(|cell| cell.split('\t'))
                    .map(str::trim)
                    .filter(|cell| !cell.is_empty())
                    .map(String::from)
                    .collect(),
                _ => record.iter().map(|cell| cell.trim().trim_matches('"').to_owned()).collect(),
            };
            Some(TableRow { cells, gaps: 0, end: reader.position().byte() as usize })
        };
        let mut gaps = 0;
        std::iter::from_fn(next).filter_map(move |row: TableRow| {
            if row.cells.iter().all(String::is_empty) {
                // pandas quotes the empty cell of a single column.
                gaps += usize::from(row.cells.len() > 1 || self.last_line(&row) == "\"\"");
                return None;
            }
            (!is_comment(&row.cells[0])).then(|| TableRow { gaps: std::mem::take(&mut gaps), ..row })
        })
    }

    /// Parses a cell. Returns NaN for a missing value, and `None` for text.
    pub fn value(self, cell: &str) -> Option<f64> {
        let plain = match self.decimal {
            Decimal::Point => cell.parse().or_else(|_| cell.replace('−', "-").parse()).ok(),
            Decimal::Comma if cell.contains('.') => None,
            Decimal::Comma => cell.replace(',', ".").replace('−', "-").parse().ok(),
        };
        plain.or_else(|| MISSING_VALUES.iter().any(|missing| cell.eq_ignore_ascii_case(missing)).then_some(f64::NAN))
    }

    fn text_through(self, row: &TableRow) -> &'a str {
        self.text.get(..row.end).unwrap_or(self.text).trim_end_matches('\n')
    }

    fn last_line(self, row: &TableRow) -> &'a str {
        self.text_through(row).rsplit('\n').next().unwrap_or_default()
    }

    /// The line number of a row, starting at 1.
    pub fn line_of(self, row: &TableRow) -> usize {
        self.text_through(row).lines().count()
    }
}
