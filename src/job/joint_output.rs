//! Divides the runs of codes of joined channels among the examples that those channels are stored as.

use std::path::PathBuf;

use dcsc_base::Result;
use dcsc_core::model::{Blob, Blocks, Code, CodeMaps, Codes, CodesOutput, Normalization};

use crate::streaming::{SpillHandle, SpillStore};

/// An output takes one example after another, so the runs of the later channels wait in a temporary file.
pub struct JointOutput<'a> {
    output: &'a mut dyn CodesOutput,
    blocks: Blocks,
    folder: PathBuf,
    spill: SpillStore,
    /// Each waiting run, with its channel.
    runs: Vec<(usize, SpillHandle)>,
    /// The channel whose example ends next.
    channel: usize,
}

impl<'a> JointOutput<'a> {
    pub fn new(output: &'a mut dyn CodesOutput, blocks: Blocks, folder: PathBuf) -> Self {
        Self { output, blocks, spill: SpillStore::new(0, folder.clone()), folder, runs: Vec::new(), channel: 0 }
    }

    fn forget_runs(&mut self) {
        self.runs.clear();
        self.spill = SpillStore::new(0, self.folder.clone());
    }
}

impl CodesOutput for JointOutput<'_> {
    fn add_run(&mut self, codes: Vec<Code>) -> Result<()> {
        let mut channels = self.blocks.split_codes(codes).into_iter().enumerate();
        channels.next().map_or(Ok(()), |(_, first)| self.output.add_run(first))?;
        for (channel, codes) in channels {
            let (mut blob, mut handle) = (Blob::default(), SpillHandle::default());
            blob.put_codes(&codes);
            self.spill.put(&mut handle, &blob)?;
            self.runs.push((channel, handle));
        }
        Ok(())
    }

    fn discard_runs(&mut self) {
        self.forget_runs();
        self.output.discard_runs();
    }

    fn add_normalization(&mut self, part: Normalization) -> Result<()> {
        self.output.add_normalization(part)
    }

    /// `maps` are those of one channel.
    fn end_example(&mut self, maps: CodeMaps) -> Result<()> {
        let mut buffer = Blob::default();
        for (_, handle) in self.runs.iter().filter(|(channel, _)| *channel == self.channel) {
            self.output.add_run(self.spill.get(handle, &mut buffer)?.open().take_codes())?;
        }
        self.channel = (self.channel + 1) % self.blocks.joined;
        if self.channel == 0 && !self.runs.is_empty() {
            self.forget_runs();
        }
        self.output.end_example(maps)
    }

    fn add_inputs(&mut self, inputs: Codes) -> Result<()> {
        self.output.add_inputs(inputs)
    }
}
