//! Where the codes of `encode` go. They arrive in parts, so that neither a job nor one large example must fit in memory.

use dcsc_base::Result;

use super::{Code, CodeMaps, Codes, Normalization};

/// Receives one example after another.
pub trait CodesOutput {
    /// Adds a *run* of the present example's codes, which is sorted by filter and position. No code is in two runs.
    fn add_run(&mut self, codes: Vec<Code>) -> Result<()>;
    /// Forgets the runs of the present example.
    fn discard_runs(&mut self);
    /// Appends to the present example's background, gain and outliers.
    fn add_normalization(&mut self, part: Normalization) -> Result<()>;
    /// Ends the present example. Its codes are either in the runs or in `maps`, and so is its normalization.
    fn end_example(&mut self, maps: CodeMaps) -> Result<()>;
    /// Describes the inputs of the examples that have ended since the last call. `inputs` has no examples itself.
    fn add_inputs(&mut self, inputs: Codes) -> Result<()>;

    /// Adds whole examples and their inputs.
    fn add_all(&mut self, mut codes: Codes) -> Result<()> {
        std::mem::take(&mut codes.examples).into_iter().try_for_each(|maps| self.end_example(maps))?;
        self.add_inputs(codes)
    }
}

/// Keeps all codes in memory.
#[derive(Default)]
pub struct CodesInMemory {
    runs: Vec<Code>,
    normalization: Normalization,
    examples: Vec<CodeMaps>,
    pub parts: Vec<Codes>,
}

impl CodesOutput for CodesInMemory {
    fn add_run(&mut self, mut codes: Vec<Code>) -> Result<()> {
        self.runs.append(&mut codes);
        Ok(())
    }

    fn discard_runs(&mut self) {
        self.runs.clear();
    }

    fn add_normalization(&mut self, mut part: Normalization) -> Result<()> {
        self.normalization.background.append(&mut part.background);
        self.normalization.gain.append(&mut part.gain);
        self.normalization.outliers.append(&mut part.outliers);
        Ok(())
    }

    fn end_example(&mut self, mut maps: CodeMaps) -> Result<()> {
        if !self.runs.is_empty() {
            maps.codes = std::mem::take(&mut self.runs);
            maps.codes.sort_unstable_by_key(|code| (code.filter, code.position));
        }
        if self.normalization != Normalization::default() {
            maps.normalization = std::mem::take(&mut self.normalization);
        }
        self.examples.push(maps);
        Ok(())
    }

    fn add_inputs(&mut self, inputs: Codes) -> Result<()> {
        self.parts.push(Codes { examples: std::mem::take(&mut self.examples), ..inputs });
        Ok(())
    }
}
