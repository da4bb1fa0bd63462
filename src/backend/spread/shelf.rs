//! Where parcels wait: in memory while there is room, and then in a file that has no name.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use crate::error::{Error, Result};
use crate::model::Blob;

/// Where one parcel is. Sizes are in words.
#[derive(Default)]
pub enum Slot {
    #[default]
    Empty,
    Memory(Blob),
    Disk {
        start: usize,
        length: usize,
        capacity: usize,
    },
}

pub struct Shelf {
    /// The words that memory still has room for.
    room: AtomicUsize,
    folder: PathBuf,
    /// With the words that are given out.
    file: Mutex<Option<(File, usize)>>,
}

impl Shelf {
    pub fn new(bytes: usize, folder: PathBuf) -> Self {
        Self { room: AtomicUsize::new(bytes / 8), folder, file: Mutex::new(None) }
    }

    fn with_file<T>(&self, work: impl FnOnce(&mut File, &mut usize) -> std::io::Result<T>) -> Result<T> {
        let mut held = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let open = || match &mut *held {
            Some((file, end)) => work(file, end),
            none => {
                let (file, end) = none.insert((tempfile::tempfile_in(&self.folder)?, 0));
                work(file, end)
            }
        };
        open().map_err(|error| {
            let fix = "free some space, set TMPDIR to another folder, or raise --max-memory";
            Error::file(&self.folder, format!("what does not fit in memory cannot be kept there: {error}; {fix}"))
        })
    }

    /// Replaces what the slot held. A slot grows with some room to spare, so that it seldom moves.
    pub fn put(&self, slot: &mut Slot, blob: &Blob) -> Result<()> {
        let length = blob.0.len();
        let roomy = if matches!(slot, Slot::Empty) { length } else { length + length / 8 };
        if let Slot::Memory(held) = slot {
            if (length..2 * length).contains(&held.0.capacity()) {
                held.0.clone_from(&blob.0);
                return Ok(());
            }
            self.room.fetch_add(held.0.capacity(), Ordering::Relaxed);
            *slot = Slot::Empty;
        }
        let claim = || self.room.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |room| room.checked_sub(roomy));
        if matches!(slot, Slot::Empty) && claim().is_ok() {
            let mut words = Vec::with_capacity(roomy);
            words.extend_from_slice(&blob.0);
            *slot = Slot::Memory(Blob(words));
            return Ok(());
        }
        *slot = self.with_file(|file, end| {
            let (start, capacity) = match *slot {
                Slot::Disk { start, capacity, .. } if capacity >= length => (start, capacity),
                _ => (std::mem::replace(end, *end + roomy), roomy),
            };
            file.seek(SeekFrom::Start(8 * start as u64))?;
            file.write_all(bytemuck::cast_slice(&blob.0)).map(|()| Slot::Disk { start, length, capacity })
        })?;
        Ok(())
    }

    /// `spare` takes a parcel from the disk. An empty slot gives an empty parcel.
    pub fn get<'a>(&self, slot: &'a Slot, spare: &'a mut Blob) -> Result<&'a Blob> {
        spare.0.clear();
        match *slot {
            Slot::Memory(ref blob) => return Ok(blob),
            Slot::Disk { start, length, .. } => self.with_file(|file, _| {
                spare.0.resize(length, 0);
                file.seek(SeekFrom::Start(8 * start as u64))?;
                file.read_exact(bytemuck::cast_slice_mut(&mut spare.0))
            })?,
            Slot::Empty => {}
        }
        Ok(spare)
    }
}
