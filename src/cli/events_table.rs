//! `encode --events`: keeps the codes in a temporary file as they are found, and writes their events as CSV.

use std::fs::File;
use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use dcsc_core::model::{CodesInMemory, CodesOutput, Model, Normalization, Preprocessing, Readings, Region};
use dcsc_formats::FormatResult;

use crate::job::{EventFinder, ExampleSource};
use crate::store::CodesSpool;
use crate::{Code, CodeMaps, Codes, Dictionary, Error, Occurrence, Result};

/// The codes that are read at a time.
const CODES_PER_READ: usize = 1 << 14;

/// A temporary file with some numbers for each example.
struct Spill {
    file: BufWriter<File>,
    folder: PathBuf,
    /// The numbers of each finished example.
    ranges: Vec<Range<usize>>,
    unfinished: Range<usize>,
}

fn spill_error(folder: &Path, error: std::io::Error) -> Error {
    Error::file(folder, format!("the codes cannot be kept here: {error}; free some space, or set TMPDIR"))
}

impl Spill {
    fn new(folder: &Path) -> Result<Self> {
        let file = BufWriter::new(tempfile::tempfile_in(folder).map_err(|error| spill_error(folder, error))?);
        Ok(Self { file, folder: folder.to_owned(), ranges: Vec::new(), unfinished: 0..0 })
    }

    fn add(&mut self, numbers: &[f64]) -> Result<()> {
        self.unfinished.end += numbers.len();
        self.file.write_all(bytemuck::cast_slice(numbers)).map_err(|error| spill_error(&self.folder, error))
    }

    fn discard(&mut self) {
        self.unfinished.start = self.unfinished.end;
    }

    fn end_example(&mut self) {
        self.ranges.push(self.unfinished.clone());
        self.discard();
    }

    /// A `part` of an example's numbers, as far as it has them. Nothing may be added afterwards.
    fn read(&mut self, example: usize, part: Range<usize>) -> Result<Vec<f64>> {
        let own = &self.ranges[example];
        let mut numbers = vec![0.0; part.end.min(own.len()).saturating_sub(part.start)];
        if !numbers.is_empty() {
            let sought = self.file.seek(SeekFrom::Start(((own.start + part.start) * size_of::<f64>()) as u64));
            let read = sought.and_then(|_| self.file.get_mut().read_exact(bytemuck::cast_slice_mut(&mut numbers)));
            read.map_err(|error| spill_error(&self.folder, error))?;
        }
        Ok(numbers)
    }
}

pub struct EventsTable {
    /// The filter, the position and the value of each code.
    codes: Spill,
    readings: Spill,
    /// The gain of each sample if it varies with the position, and otherwise the length and the gain of each stretch.
    gain: Spill,
    gain_varies: bool,
    /// Everything else.
    examples: CodesInMemory,
}

/// One example of the table.
struct Spilled<'a> {
    table: &'a mut EventsTable,
    example: usize,
    /// The end and the gain of each stretch, unless the gain varies with the position.
    stretches: Vec<(usize, f64)>,
}

impl<'a> Spilled<'a> {
    fn new(table: &'a mut EventsTable, example: usize) -> Result<Self> {
        let numbers = if table.gain_varies { Vec::new() } else { table.gain.read(example, 0..usize::MAX)? };
        let stretches = numbers.as_chunks().0.iter().scan(0, |end, &[length, gain]| {
            *end += length as usize;
            Some((*end, gain))
        });
        Ok(Self { table, example, stretches: stretches.collect() })
    }
}

impl ExampleSource for Spilled<'_> {
    fn nonzeros(&self) -> usize {
        self.table.codes.ranges[self.example].len() / 3
    }

    fn codes_in(&mut self, window: Region) -> Result<Vec<Code>> {
        let mut codes = Vec::new();
        for first in (0..self.nonzeros()).step_by(CODES_PER_READ) {
            let numbers = self.table.codes.read(self.example, 3 * first..3 * (first + CODES_PER_READ))?;
            let read =
                numbers.as_chunks().0.iter().map(|&[filter, at, value]| Code::new(filter as usize, at as usize, value));
            codes.extend(read.filter(|code| window.local_index(code.position).is_some()));
        }
        Ok(codes)
    }

    fn gain(&mut self, samples: Range<usize>) -> Result<Vec<f64>> {
        if self.table.gain_varies {
            return self.table.gain.read(self.example, samples);
        }
        let stretch = self.stretches.get(self.stretches.partition_point(|&(end, _)| end <= samples.start));
        Ok(stretch.map_or(Vec::new(), |&(_, gain)| vec![gain; samples.len()]))
    }
}

impl EventsTable {
    pub fn new(folder: &Path, model: &Model) -> Result<Self> {
        Ok(Self {
            codes: Spill::new(folder)?,
            readings: Spill::new(folder)?,
            gain: Spill::new(folder)?,
            gain_varies: model.preprocessing == Preprocessing::Contrast,
            examples: CodesInMemory::default(),
        })
    }

    fn add_codes(&mut self, codes: &[Code]) -> Result<()> {
        codes.iter().try_for_each(|code| self.codes.add(&[code.filter as f64, code.position as f64, code.value]))
    }

    fn add_gain(&mut self, removed: &Normalization) -> Result<()> {
        match self.gain_varies {
            true => self.gain.add(&removed.gain),
            false => removed
                .gain
                .chunk_by(|a, b| a == b)
                .try_for_each(|equal| self.gain.add(&[equal.len() as f64, equal[0]])),
        }
    }

    fn end_example(&mut self, maps: &CodeMaps) -> Result<()> {
        self.add_codes(&maps.codes)?;
        self.add_gain(&maps.normalization)?;
        self.readings.add(&maps.readings.to_numbers())?;
        [&mut self.codes, &mut self.readings, &mut self.gain].into_iter().for_each(Spill::end_example);
        self.examples.end_example(CodeMaps {
            name: maps.name.clone(),
            border: maps.border,
            ..CodeMaps::zeros(maps.shape)
        })
    }

    /// Finds the events in about `max_bytes`, and writes a row for each. `progress` gets the fraction that is done.
    pub fn write(
        mut self,
        csv: impl Write,
        dictionary: &Dictionary,
        model: &Model,
        max_bytes: f64,
        progress: &mut dyn FnMut(f64),
    ) -> FormatResult<()> {
        let codes = Codes::join(std::mem::take(&mut self.examples.parts), dictionary, model);
        let finder = EventFinder::new(&codes, dictionary, max_bytes)?;
        let has_seconds = finder.has_seconds();
        let axes = &["t", "y", "x"][3 - codes.filter_size.axes()..];
        let mut table = csv::Writer::from_writer(csv);
        let seconds = &["seconds"][..usize::from(has_seconds)];
        let amplitude = &["amplitude", "phase"][..codes.parts()];
        table.write_record([&["input", "example", "filter"], axes, seconds, amplitude, &["score"]].concat())?;
        for (example, maps) in codes.examples.iter().enumerate() {
            let numbers = self.readings.read(example, 0..usize::MAX)?;
            let readings = Readings::from_numbers(&mut &numbers[..], codes.real_filters(), maps.shape);
            let readings = readings.ok_or("the signal's correlations with the filters are not finite")?;
            let progress = &mut |done| progress((example as f64 + done) / codes.examples.len() as f64);
            let events = finder.of_example(example, &readings, &mut Spilled::new(&mut self, example)?, progress)?;
            events.iter().try_for_each(|event| table.write_record(row(event, &codes, has_seconds)))?;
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
    let numbers = [event.amplitude].into_iter().chain(event.phase).chain([event.score]);
    cells.extend(numbers.map(|number| format!("{:?}", number as f32)));
    cells
}

/// Passes everything to the spool, and what events need to the table if there is one.
pub struct SpoolAndTable {
    pub spool: CodesSpool,
    pub table: Option<EventsTable>,
}

impl CodesOutput for SpoolAndTable {
    fn add_run(&mut self, codes: Vec<Code>) -> Result<()> {
        self.table.iter_mut().try_for_each(|table| table.add_codes(&codes))?;
        self.spool.add_run(codes)
    }

    fn discard_runs(&mut self) {
        self.table.iter_mut().for_each(|table| table.codes.discard());
        self.spool.discard_runs();
    }

    fn add_normalization(&mut self, part: Normalization) -> Result<()> {
        self.table.iter_mut().try_for_each(|table| table.add_gain(&part))?;
        self.spool.add_normalization(part)
    }

    fn end_example(&mut self, maps: CodeMaps) -> Result<()> {
        self.table.iter_mut().try_for_each(|table| table.end_example(&maps))?;
        self.spool.end_example(maps)
    }

    fn add_inputs(&mut self, inputs: Codes) -> Result<()> {
        self.table.iter_mut().try_for_each(|table| table.examples.add_inputs(inputs.clone()))?;
        self.spool.add_inputs(inputs)
    }
}
