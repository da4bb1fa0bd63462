//! `encode --events`: keeps the codes in a temporary file as they are found, and writes their events as CSV.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use dcsc_core::model::{CodesInMemory, CodesOutput, Model, Normalization, merge_duplicate_codes};
use dcsc_formats::FormatResult;

use crate::job::{EventFinder, local_code};
use crate::store::CodesSpool;
use crate::{Code, CodeMaps, Codes, Dictionary, Error, Occurrence, Result};

/// A code in the file is its filter, its position and the bits of its value.
type Stored = [u64; 3];

pub struct EventsTable {
    file: BufWriter<File>,
    folder: PathBuf,
    /// The codes in the file that belong to each example. The last range is that of the unfinished example.
    ranges: Vec<Range<u64>>,
    /// Everything but the codes themselves.
    examples: CodesInMemory,
}

fn spill_error(folder: &Path, error: std::io::Error) -> Error {
    Error::file(folder, format!("the codes cannot be kept here: {error}; free some space, or set TMPDIR"))
}

impl EventsTable {
    pub fn new(folder: PathBuf) -> Result<Self> {
        let file = BufWriter::new(tempfile::tempfile_in(&folder).map_err(|error| spill_error(&folder, error))?);
        Ok(Self { file, folder, ranges: vec![Range::default()], examples: CodesInMemory::default() })
    }

    fn unfinished(&mut self) -> &mut Range<u64> {
        self.ranges.last_mut().expect("there is always an unfinished example")
    }

    fn add(&mut self, codes: &[Code]) -> Result<()> {
        self.unfinished().end += codes.len() as u64;
        let mut stored = codes.iter().map(|code| [code.filter as u64, code.position as u64, code.value.to_bits()]);
        let written = stored.try_for_each(|code: Stored| self.file.write_all(bytemuck::bytes_of(&code)));
        written.map_err(|error| spill_error(&self.folder, error))
    }

    /// Finds the events in about `max_bytes`, and writes a row for each.
    pub fn write(self, csv: impl Write, dictionary: &Dictionary, model: &Model, max_bytes: f64) -> FormatResult<()> {
        let codes = Codes::join(self.examples.parts, dictionary, model);
        let finder = EventFinder::new(&codes, dictionary, max_bytes)?;
        let mut file = BufReader::new(self.file.into_inner()?);
        let has_seconds = finder.has_seconds();
        let axes = &["t", "y", "x"][3 - codes.filter_size.axes()..];
        let mut table = csv::Writer::from_writer(csv);
        let seconds = &["seconds"][..usize::from(has_seconds)];
        let amplitude = &["amplitude", "phase"][..codes.parts()];
        table.write_record([&["input", "example", "filter"], axes, seconds, amplitude].concat())?;
        for (example, range) in self.ranges.iter().enumerate().take(codes.examples.len()) {
            let mut read = |window| {
                file.seek(SeekFrom::Start(range.start * size_of::<Stored>() as u64))?;
                let (mut local, mut stored) = (Vec::new(), Stored::default());
                for _ in range.clone() {
                    file.read_exact(bytemuck::bytes_of_mut(&mut stored))?;
                    let [filter, position, _] = stored.map(|word| word as usize);
                    local.extend(local_code(window, &Code { filter, position, value: f64::from_bits(stored[2]) }));
                }
                merge_duplicate_codes(&mut local);
                Ok(local)
            };
            let codes_in = &mut |window| read(window).map_err(|error| spill_error(&self.folder, error));
            finder
                .of_example(example, codes_in)?
                .try_for_each(|event| table.write_record(row(&event, &codes, has_seconds)))?;
        }
        Ok(table.flush()?)
    }
}

fn row(event: &Occurrence, codes: &Codes, has_seconds: bool) -> Vec<String> {
    let name = codes.examples[event.example].name();
    // A spreadsheet would run a name that starts like a formula.
    let prefix = if name.starts_with(['=', '+', '-', '@', '\t', '\r']) { "./" } else { "" };
    let indices = [event.example, event.filter].into_iter().chain(event.position.iter().copied());
    let mut cells = vec![format!("{prefix}{name}")];
    cells.extend(indices.map(|index| index.to_string()));
    cells.extend(has_seconds.then(|| event.seconds.map_or(String::new(), |seconds| seconds.to_string())));
    cells.extend([event.amplitude].into_iter().chain(event.phase).map(|number| format!("{:?}", number as f32)));
    cells
}

/// Passes everything to the spool, and the codes alone to the table if there is one.
pub struct SpoolAndTable {
    pub spool: CodesSpool,
    pub table: Option<EventsTable>,
}

impl CodesOutput for SpoolAndTable {
    fn add_run(&mut self, codes: Vec<Code>) -> Result<()> {
        self.table.iter_mut().try_for_each(|table| table.add(&codes))?;
        self.spool.add_run(codes)
    }

    fn discard_runs(&mut self) {
        self.table.iter_mut().map(EventsTable::unfinished).for_each(|range| range.start = range.end);
        self.spool.discard_runs();
    }

    fn add_normalization(&mut self, part: Normalization) -> Result<()> {
        self.spool.add_normalization(part)
    }

    fn end_example(&mut self, maps: CodeMaps) -> Result<()> {
        if let Some(table) = &mut self.table {
            table.add(&maps.codes)?;
            let end = table.unfinished().end;
            table.ranges.push(end..end);
            let empty = CodeMaps { name: maps.name.clone(), border: maps.border, ..CodeMaps::zeros(maps.shape) };
            table.examples.end_example(empty)?;
        }
        self.spool.end_example(maps)
    }

    fn add_inputs(&mut self, inputs: Codes) -> Result<()> {
        self.table.iter_mut().try_for_each(|table| table.examples.add_inputs(inputs.clone()))?;
        self.spool.add_inputs(inputs)
    }
}
