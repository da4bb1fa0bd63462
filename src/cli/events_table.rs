//! `encode --events`: keeps the codes in memory as they are found, and writes their events as CSV.

use dcsc_core::model::{CodesInMemory, CodesOutput, Normalization};

use crate::store::CodesSpool;
use crate::{Code, CodeMaps, Codes, Occurrence, Result};

/// Passes everything to the spool, and keeps a copy of the codes alone if there is a `memory`.
pub struct SpoolAndMemory {
    pub spool: CodesSpool,
    pub memory: Option<CodesInMemory>,
}

impl CodesOutput for SpoolAndMemory {
    fn add_run(&mut self, codes: Vec<Code>) -> Result<()> {
        self.memory.iter_mut().try_for_each(|memory| memory.add_run(codes.clone()))?;
        self.spool.add_run(codes)
    }

    fn discard_runs(&mut self) {
        self.memory.iter_mut().for_each(CodesOutput::discard_runs);
        self.spool.discard_runs();
    }

    fn add_normalization(&mut self, part: Normalization) -> Result<()> {
        self.spool.add_normalization(part)
    }

    fn end_example(&mut self, mut maps: CodeMaps) -> Result<()> {
        let normalization = std::mem::take(&mut maps.normalization);
        self.memory.iter_mut().try_for_each(|memory| memory.end_example(maps.clone()))?;
        self.spool.end_example(CodeMaps { normalization, ..maps })
    }

    fn add_inputs(&mut self, inputs: Codes) -> Result<()> {
        self.memory.iter_mut().try_for_each(|memory| memory.add_inputs(inputs.clone()))?;
        self.spool.add_inputs(inputs)
    }
}

pub fn to_csv(events: &[Occurrence], codes: &Codes) -> String {
    let has_seconds = events.iter().any(|event| event.seconds.is_some());
    let axes = &["t", "y", "x"][3 - codes.filter_size.axes()..];
    let header =
        [&["input", "example", "filter"], axes, &["seconds"][..usize::from(has_seconds)], &["amplitude"]].concat();
    let row = |event: &Occurrence| {
        let name = codes.examples[event.example].name();
        // A spreadsheet would run a name that starts like a formula.
        let prefix = if name.starts_with(['=', '+', '-', '@', '\t', '\r']) { "./" } else { "" };
        let indices = [event.example, event.filter].into_iter().chain(event.position.iter().copied());
        let mut cells = vec![format!("{prefix}{name}")];
        cells.extend(indices.map(|index| index.to_string()));
        cells.extend(has_seconds.then(|| event.seconds.map_or(String::new(), |seconds| seconds.to_string())));
        cells.push(format!("{:?}", event.amplitude as f32));
        cells
    };
    let write = || -> std::result::Result<String, Box<dyn std::error::Error>> {
        let mut table = csv::Writer::from_writer(Vec::new());
        table.write_record(header)?;
        events.iter().try_for_each(|event| table.write_record(row(event)))?;
        Ok(String::from_utf8(table.into_inner()?)?)
    };
    write().expect("rows of one length can be written to memory")
}
