//! The checkpoint file, and the lock that keeps two runs from sharing it.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dcsc_base::{Error, Precision, Result};
use dcsc_core::model::{Code, CoderState, Codes, Dictionary, Training};
use dcsc_core::solver::stopping::StopReason;
use dcsc_formats::FormatResult;
use serde::{Deserialize, Serialize};

use super::archive::{ArchiveKind, ArchiveReader, ArchiveWriter};
use super::{InputDigest, codes, dictionary};
use crate::output::{StagedFiles, unused_name};

/// Raise the last number with any change to the solver's stored state, or to the samples that a file is read as.
pub const RELEASE: &str = concat!(env!("CARGO_PKG_VERSION"), "+2");

/// The file in which `learn` saves its state. While this value exists, no other run can claim the same file.
#[derive(Debug, Clone)]
pub struct Checkpoint {
    path: PathBuf,
    _lock: Arc<Lock>,
}

/// The operating system releases the lock when the process ends for any reason.
#[derive(Debug)]
struct Lock {
    path: PathBuf,
    _file: File,
}

impl Drop for Lock {
    fn drop(&mut self) {
        // An empty file that stays behind does no harm.
        let _ = std::fs::remove_file(&self.path);
    }
}

/// All that a checkpoint holds besides its arrays.
#[derive(Default, Serialize, Deserialize)]
pub struct CheckpointMeta {
    pub release: String,
    pub inputs: Vec<InputDigest>,
    /// Online learning stores these instead of `inputs`: a fingerprint for each item, or 0 if it has not been read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fingerprints: Vec<u32>,
    /// The resolved value of each option that changes the result, apart from the model, which the dictionary holds.
    pub options: BTreeMap<String, String>,
    pub coding_iterations: usize,
    /// The iteration, the seconds and the objective of each record.
    pub history: Vec<(usize, f64, f64)>,
    /// The schedule's state. Only the release that wrote it can use it and the arrays under `solver/`.
    pub solver: serde_json::Value,
    /// Which of several starts the rest describes, counted from 0, and the best one before it.
    #[serde(default)]
    pub start: usize,
    pub best_start: Option<FinishedStart>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct FinishedStart {
    pub filters: Vec<f64>,
    pub training: Training,
    pub history: Vec<(usize, f64, f64)>,
    pub coding_iterations: usize,
    pub reason: StopReason,
}

#[derive(Default)]
pub struct SolverArrays {
    /// The filters before their extrapolation.
    pub previous: Vec<f64>,
    pub state: CoderState,
}

pub struct CheckpointContents {
    pub meta: CheckpointMeta,
    pub dictionary: Dictionary,
    /// A run that is streamed, online or on several ranks saves no codes.
    pub codes: Option<Codes>,
    pub arrays: SolverArrays,
}

impl Checkpoint {
    /// Reserves `path` for one run.
    pub fn claim(path: &Path) -> Result<Self> {
        let lock = path.with_extension("lock");
        let file = File::options().create(true).truncate(false).write(true).open(&lock);
        let file =
            file.map_err(|error| Error::file(&lock, format!("cannot be written: {error}; choose another output")))?;
        // Some network file systems have no locks, and a run must still be possible there.
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) || !lock.exists() {
            return Err(Error::file(path, "another run is using this checkpoint; wait for it, or choose another name"));
        }
        let lock = Arc::new(Lock { path: lock, _file: file });
        Ok(Self { path: path.to_owned(), _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Renames an earlier run's file, if there is one, and returns its new name.
    pub fn set_aside(&self) -> Result<Option<PathBuf>> {
        if !self.path.exists() {
            return Ok(None);
        }
        let mut name = self.path.file_stem().unwrap_or_default().to_owned();
        name.push("-old.npz");
        let aside = unused_name(&self.path.with_file_name(name));
        let renamed = std::fs::rename(&self.path, &aside);
        renamed.map(|()| Some(aside)).map_err(|error| Error::file(&self.path, format!("cannot be set aside: {error}")))
    }

    /// Deletes the file. Call this after the results have been written.
    pub fn remove(self) -> Result<()> {
        match std::fs::remove_file(&self.path) {
            Err(error) if self.path.exists() => Err(Error::file(&self.path, format!("cannot be removed: {error}"))),
            _ => Ok(()),
        }
    }

    pub fn write(
        &self,
        meta: &CheckpointMeta,
        dictionary: &Dictionary,
        codes: Option<&Codes>,
        arrays: &SolverArrays,
    ) -> Result<()> {
        let fill = |archive: &mut ArchiveWriter<'_>| {
            archive.meta(ArchiveKind::Checkpoint, meta)?;
            archive.section(ArchiveKind::Dictionary, |archive| dictionary::to_archive(archive, dictionary))?;
            codes.iter().try_for_each(|codes| {
                archive.section(ArchiveKind::Codes, |archive| codes::to_archive(archive, codes))
            })?;
            arrays.write(archive, dictionary.precision)
        };
        let mut staged = StagedFiles::default();
        staged.archive(&self.path, fill)?;
        staged.commit_or_discard()
    }

    pub fn read(&self, with_codes: bool) -> Result<CheckpointContents> {
        ArchiveReader::read_file(&self.path, ArchiveKind::Checkpoint, |archive, meta: CheckpointMeta| {
            let dictionary = archive.section(ArchiveKind::Dictionary, dictionary::from_archive)?;
            let codes = (with_codes && archive.has("codes/meta"))
                .then(|| archive.section(ArchiveKind::Codes, codes::from_archive))
                .transpose()?;
            let arrays = if meta.release == RELEASE {
                SolverArrays::read(archive, codes.as_ref())?
            } else {
                SolverArrays::default()
            };
            Ok(CheckpointContents { meta, dictionary, codes, arrays })
        })
    }
}

const VECTORS: [&str; 4] = ["solver/previous", "solver/lambda", "solver/split", "solver/gamma"];

impl SolverArrays {
    fn write(&self, archive: &mut ArchiveWriter<'_>, precision: Precision) -> FormatResult<()> {
        let CoderState { earlier, lambda, split, gamma } = &self.state;
        for (name, values) in VECTORS.into_iter().zip([&self.previous, lambda, split, gamma]) {
            archive.floats(name, &[values.len()], values.iter().copied(), precision)?;
        }
        let row = |signal: usize, code: &Code| [signal as f64, code.filter as f64, code.position as f64, code.value];
        let rows =
            earlier.iter().enumerate().flat_map(|(signal, codes)| codes.iter().flat_map(move |code| row(signal, code)));
        archive.floats("solver/earlier", &[earlier.iter().map(Vec::len).sum(), 4], rows, Precision::F64)
    }

    fn read(archive: &mut ArchiveReader, codes: Option<&Codes>) -> FormatResult<Self> {
        let mut flat = |name: &str| -> FormatResult<Vec<f64>> {
            let values: Vec<f64> = archive.real(name)?.into_iter().collect();
            if values.iter().all(|value| value.is_finite()) {
                Ok(values)
            } else {
                Err("it holds NaN or infinite values".into())
            }
        };
        let Some(codes) = codes else { return Ok(Self { previous: flat(VECTORS[0])?, ..Self::default() }) };
        let [previous, lambda, split, gamma] = VECTORS.map(&mut flat);
        let mut earlier = vec![Vec::new(); codes.examples.len()];
        for &[signal, filter, position, value] in flat("solver/earlier")?.as_chunks().0 {
            let code = Code { filter: filter as usize, position: position as usize, value };
            let maps = codes
                .examples
                .get(signal as usize)
                .filter(|maps| code.filter < codes.real_filters() && code.position < maps.shape.volume());
            maps.ok_or("an index is out of range")?;
            earlier[signal as usize].push(code);
        }
        Ok(Self { previous: previous?, state: CoderState { earlier, lambda: lambda?, split: split?, gamma: gamma? } })
    }
}
