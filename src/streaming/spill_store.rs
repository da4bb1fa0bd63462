//! Holds blobs in memory up to a limit, and beyond that limit in an unnamed temporary file.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use dcsc_base::{Error, Result, message};
use dcsc_core::model::Blob;

/// The location of one blob. Sizes are in 8-byte words.
#[derive(Default)]
pub enum SpillHandle {
    #[default]
    Empty,
    Memory(Blob),
    Disk {
        start: usize,
        length: usize,
        capacity: usize,
    },
}

struct SpillFile {
    file: File,
    allocated_words: usize,
}

pub struct SpillStore {
    /// The words that may still be kept in memory.
    free_words: AtomicUsize,
    folder: PathBuf,
    /// The file is created when the first blob does not fit in memory.
    file: Mutex<Option<SpillFile>>,
}

impl SpillStore {
    pub fn new(memory_bytes: usize, folder: PathBuf) -> Self {
        Self { free_words: AtomicUsize::new(memory_bytes / 8), folder, file: Mutex::new(None) }
    }

    fn with_file<T>(&self, work: impl FnOnce(&mut SpillFile) -> std::io::Result<T>) -> Result<T> {
        let mut guard = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let open_and_work = || match &mut *guard {
            Some(file) => work(file),
            none => work(none.insert(SpillFile { file: tempfile::tempfile_in(&self.folder)?, allocated_words: 0 })),
        };
        open_and_work().map_err(|error| {
            let fix = message!("free some space, set TMPDIR to another folder, or raise ", [max_memory]);
            Error::file(
                &self.folder,
                message!("batches that do not fit in memory cannot be kept there: {error}; ", (fix)),
            )
        })
    }

    /// Replaces the blob of `handle`. A blob that grows gets spare capacity, so that it seldom moves.
    pub fn put(&self, handle: &mut SpillHandle, blob: &Blob) -> Result<()> {
        let length = blob.0.len();
        let new_capacity = if matches!(handle, SpillHandle::Empty) { length } else { length + length / 8 };
        if let SpillHandle::Memory(held) = handle {
            if (length..2 * length).contains(&held.0.capacity()) {
                held.0.clone_from(&blob.0);
                return Ok(());
            }
            self.free_words.fetch_add(held.0.capacity(), Ordering::Relaxed);
            *handle = SpillHandle::Empty;
        }
        let reserve = || {
            self.free_words.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |free| free.checked_sub(new_capacity))
        };
        if matches!(handle, SpillHandle::Empty) && reserve().is_ok() {
            let mut words = Vec::with_capacity(new_capacity);
            words.extend_from_slice(&blob.0);
            *handle = SpillHandle::Memory(Blob(words));
            return Ok(());
        }
        *handle = self.with_file(|SpillFile { file, allocated_words }| {
            let (start, capacity) = match *handle {
                SpillHandle::Disk { start, capacity, .. } if capacity >= length => (start, capacity),
                _ => (std::mem::replace(allocated_words, *allocated_words + new_capacity), new_capacity),
            };
            file.seek(SeekFrom::Start(8 * start as u64))?;
            file.write_all(bytemuck::cast_slice(&blob.0)).map(|()| SpillHandle::Disk { start, length, capacity })
        })?;
        Ok(())
    }

    /// A blob on disk is read into `buffer`. An empty handle gives an empty blob.
    pub fn get<'a>(&self, handle: &'a SpillHandle, buffer: &'a mut Blob) -> Result<&'a Blob> {
        buffer.0.clear();
        match *handle {
            SpillHandle::Memory(ref blob) => return Ok(blob),
            SpillHandle::Disk { start, length, .. } => self.with_file(|SpillFile { file, .. }| {
                buffer.0.resize(length, 0);
                file.seek(SeekFrom::Start(8 * start as u64))?;
                file.read_exact(bytemuck::cast_slice_mut(&mut buffer.0))
            })?,
            SpillHandle::Empty => {}
        }
        Ok(buffer)
    }
}
