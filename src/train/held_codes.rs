//! The codes of one of several starts, until it is known whether that start is the best.

use std::path::PathBuf;

use dcsc_base::Result;
use dcsc_core::model::{Blob, Codes, CodesSink};

use crate::store::{codes_from_blob, codes_to_blob};
use crate::streaming::{SpillHandle, SpillStore};

#[derive(Default)]
pub struct HeldCodes {
    /// A streamed run has no memory for all of its codes, so they go to a temporary file.
    spill: Option<SpillStore>,
    in_memory: Vec<Codes>,
    on_disk: Vec<SpillHandle>,
}

impl HeldCodes {
    pub fn new(folder: Option<PathBuf>) -> Self {
        Self { spill: folder.map(|folder| SpillStore::new(0, folder)), ..Self::default() }
    }

    pub fn push(&mut self, codes: Codes) -> Result<()> {
        let Some(spill) = &self.spill else {
            self.in_memory.push(codes);
            return Ok(());
        };
        let mut handle = SpillHandle::default();
        spill.put(&mut handle, &codes_to_blob(&codes)?).map(|()| self.on_disk.push(handle))
    }

    pub fn send_to(self, sink: CodesSink<'_>) -> Result<()> {
        let Some(spill) = &self.spill else { return self.in_memory.into_iter().try_for_each(sink) };
        let mut buffer = Blob::default();
        self.on_disk.iter().try_for_each(|handle| sink(codes_from_blob(spill.get(handle, &mut buffer)?)?))
    }
}
