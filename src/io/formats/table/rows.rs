//! Text as rows of cells: which character parts them, and which one marks the decimals.

use crate::io::Parsed;

/// The separator and the decimal mark are judged from this many rows.
const SAMPLED: usize = 2000;
const MISSING: [&str; 7] = ["", "nan", "-nan", "na", "n/a", "#n/a", "null"];

/// The mark between a number's whole part and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    Point,
    Comma,
}

pub struct Row {
    pub cells: Vec<String>,
    /// Where it ends in the text.
    end: usize,
}

#[derive(Clone, Copy)]
pub struct Rows<'a> {
    /// With `\n` at the end of each line.
    text: &'a str,
    /// A space stands for any run of blanks.
    separator: u8,
    decimal: Decimal,
}

/// A spreadsheet's `#VALUE!` or `#N/A` is none.
fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    let word = line.split([' ', '\t', ',', ';', '|']).next().unwrap_or_default();
    line.starts_with(['#', '%']) && !(word.ends_with(['!', '?']) || word == "#N/A" || word == "#NV")
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits on each side of a cell's one comma or point.
fn around(mark: char, cell: &str) -> Option<(&str, &str)> {
    let (whole, part) = cell.trim_start_matches(['-', '+', '−']).split_once(mark)?;
    (is_digits(whole) && is_digits(part)).then_some((whole, part))
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, given: Option<Decimal>) -> Parsed<Self> {
        let with = |separator: u8, decimal: Decimal| Self { text, separator, decimal };
        let sample = || text.lines().filter(|line| !line.trim().is_empty() && !is_comment(line)).take(SAMPLED);
        // Titles and headers say least about the numbers.
        let later: Vec<&str> = sample().skip(sample().count() / 2).map(|line| line.trim_matches(' ')).collect();
        let is_usual =
            |separator: &u8| 2 * later.iter().filter(|line| line.as_bytes().contains(separator)).count() > later.len();
        // The letters and digits that are left over as text.
        let strangers = |rows: Rows<'_>| {
            let cells = rows.iter().take(SAMPLED).flat_map(|row| row.cells);
            let words = cells.filter(|cell| rows.value(cell).is_none());
            words.map(|word| word.chars().filter(|letter| letter.is_alphanumeric()).count()).sum::<usize>()
        };
        let marks = given.map_or(vec![Decimal::Point, Decimal::Comma], |decimal| vec![decimal]);
        let separators = b";|\t".iter().copied().find(is_usual).map_or(b", ".to_vec(), |separator| vec![separator]);
        let numbers = later.join("\n");
        let of_numbers = |rows: &Self| strangers(Rows { text: &numbers, ..*rows });
        let best_mark = |separator: u8| {
            marks.iter().map(|&mark| with(separator, mark)).min_by_key(|rows| (of_numbers(rows), strangers(*rows)))
        };
        let rows = separators.into_iter().filter_map(best_mark).min_by_key(of_numbers).expect("there is a candidate");
        if rows.separator == b',' && given != Some(Decimal::Point) && rows.is_one_column(given)? {
            return Ok(with(b' ', Decimal::Comma));
        }
        if given.is_none() {
            rows.refuse_thousands()?;
        }
        Ok(rows)
    }

    /// Whether rows like `3,25` are one number each.
    fn is_one_column(self, given: Option<Decimal>) -> Parsed<bool> {
        let rows: Vec<Row> = self.iter().take(SAMPLED).collect();
        let is_numeric = |row: &Row| row.cells.iter().all(|cell| self.value(cell).is_some());
        let (header, data) = rows.split_at(rows.iter().position(is_numeric).unwrap_or(rows.len()));
        let whole = Self { decimal: Decimal::Comma, ..self };
        let lines: Vec<String> = data.iter().map(|row| row.cells.join(",")).collect();
        let is_spaced = data.iter().any(|row| self.line_before(row).contains(", "));
        let Some(example) = lines.iter().position(|line| line.contains(',')) else { return Ok(false) };
        if is_spaced || lines.iter().any(|line| whole.value(line).is_none()) {
            return Ok(false);
        }
        let has_leading_zero =
            |line: &String| around(',', line).is_some_and(|(_, part)| part.len() > 1 && part.starts_with('0'));
        let names = header.last().map(|row| row.cells.len());
        if given.is_some() || lines.iter().any(|line| line.starts_with("-0,") || has_leading_zero(line)) {
            return Ok(true);
        } else if names == Some(2) || data.iter().any(|row| row.cells[0].contains(',')) {
            return Ok(false);
        }
        Err(format!(
            "`{}` in line {} may be one number or two; pass --decimal comma for one, or --decimal point for two",
            lines[example],
            self.line_of(&data[example])
        )
        .into())
    }

    /// Where every mark is as in `1,250`, it may as well part the thousands. Those who write decimal
    /// commas part their cells with semicolons, so only the other pairings are in doubt.
    fn refuse_thousands(self) -> Parsed<()> {
        let (mark, name) = match (self.decimal, self.separator == b';') {
            (Decimal::Comma, false) => (',', "comma"),
            (Decimal::Point, true) => ('.', "point"),
            _ => return Ok(()),
        };
        let is_grouped = |(whole, part): (&str, &str)| whole.len() <= 3 && !whole.starts_with('0') && part.len() == 3;
        let mut example = None;
        for row in self.iter() {
            for cell in row.cells.iter().filter(|cell| cell.contains(mark) && self.value(cell).is_some()) {
                if !around(mark, cell).is_some_and(is_grouped) {
                    return Ok(());
                }
                example.get_or_insert_with(|| format!("`{cell}` in line {}", self.line_of(&row)));
            }
        }
        let fix = format!("pass --decimal {name}, or save it without thousands marks");
        example.map_or(Ok(()), |example| {
            Err(format!("the {name} of {example} may mark decimals or thousands; {fix}").into())
        })
    }

    /// Without comments and empty rows.
    pub fn iter(self) -> impl Iterator<Item = Row> + 'a {
        let mut builder = csv::ReaderBuilder::new();
        let mut reader =
            builder.has_headers(false).flexible(true).delimiter(self.separator).from_reader(self.text.as_bytes());
        let mut record = csv::StringRecord::new();
        let next = move || {
            // Text in memory, with rows of any length, gives no error.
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
            Some(Row { cells, end: reader.position().byte() as usize })
        };
        std::iter::from_fn(next)
            .filter(|row| row.cells.iter().any(|cell| !cell.is_empty()) && !is_comment(&row.cells[0]))
    }

    /// NaN for a value that is missing, and `None` for text.
    pub fn value(self, cell: &str) -> Option<f64> {
        let plain = match self.decimal {
            Decimal::Point => cell.parse().or_else(|_| cell.replace('−', "-").parse()).ok(),
            Decimal::Comma if cell.contains('.') => None,
            Decimal::Comma => cell.replace(',', ".").replace('−', "-").parse().ok(),
        };
        plain.or_else(|| MISSING.iter().any(|missing| cell.eq_ignore_ascii_case(missing)).then_some(f64::NAN))
    }

    fn text_before(self, row: &Row) -> &'a str {
        self.text.get(..row.end).unwrap_or(self.text).trim_end_matches('\n')
    }

    fn line_before(self, row: &Row) -> &'a str {
        self.text_before(row).rsplit('\n').next().unwrap_or_default()
    }

    pub fn line_of(self, row: &Row) -> usize {
        self.text_before(row).lines().count()
    }
}
