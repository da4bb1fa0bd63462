//! Sorted runs of one example's codes in a temporary file, and their merge.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{Read, Result, Seek, SeekFrom, Write};
use std::ops::Range;

use dcsc_core::model::Code;
use tempfile::SpooledTempFile;

/// The number of codes that are written at a time, and that the merge holds for each run.
const BLOCK_LENGTH: usize = 512;
/// The number of codes that the merge passes on at a time.
const MERGED_LENGTH: usize = 1 << 16;

/// A code's filter, its position and the bits of its value.
type Record = [u64; 3];

pub struct CodeRuns {
    file: SpooledTempFile,
    /// The records of each run that have not been read yet.
    runs: Vec<Range<usize>>,
}

impl CodeRuns {
    pub fn new(file: SpooledTempFile) -> Self {
        Self { file, runs: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.runs.clear();
    }

    fn seek(&mut self, record: usize) -> Result<u64> {
        self.file.seek(SeekFrom::Start((record * size_of::<Record>()) as u64))
    }

    pub fn add(&mut self, codes: &[Code]) -> Result<()> {
        let start = self.runs.last().map_or(0, |last| last.end);
        self.seek(start)?;
        self.runs.push(start..start + codes.len());
        let record = |code: &Code| [code.filter as u64, code.position as u64, code.value.to_bits()];
        codes.chunks(BLOCK_LENGTH).try_for_each(|block| {
            self.file.write_all(bytemuck::cast_slice(&block.iter().map(record).collect::<Vec<Record>>()))
        })
    }

    /// The next record of a run. `block` holds that run's records which have been read, in reverse order.
    fn next_record(&mut self, run: usize, block: &mut Vec<Record>) -> Result<Option<Record>> {
        if block.is_empty() {
            block.resize(BLOCK_LENGTH.min(self.runs[run].len()), Record::default());
            self.seek(self.runs[run].start)?;
            self.file.read_exact(bytemuck::cast_slice_mut(block))?;
            self.runs[run].start += block.len();
            block.reverse();
        }
        Ok(block.pop())
    }

    /// Passes all codes to `visit` in blocks, sorted by filter and position, and forgets the runs.
    pub fn merge(&mut self, mut visit: impl FnMut(&[Code]) -> Result<()>) -> Result<()> {
        let mut blocks = vec![Vec::new(); self.runs.len()];
        let mut heads = BinaryHeap::new();
        for (run, block) in blocks.iter_mut().enumerate() {
            heads.extend(self.next_record(run, block)?.map(|record| Reverse((record, run))));
        }
        let mut merged = Vec::new();
        while let Some(Reverse((mut record, run))) = heads.pop() {
            // Each tile has long stretches of one filter's codes, which need not pass through the heap.
            let limit = heads.peek().map(|Reverse((other, _))| *other);
            loop {
                merged.push(Code::new(record[0] as usize, record[1] as usize, f64::from_bits(record[2])));
                if merged.len() == MERGED_LENGTH {
                    visit(merged.drain(..).as_slice())?;
                }
                let Some(next) = self.next_record(run, &mut blocks[run])? else { break };
                if limit.is_some_and(|limit| next > limit) {
                    heads.push(Reverse((next, run)));
                    break;
                }
                record = next;
            }
        }
        self.clear();
        visit(&merged)
    }
}
