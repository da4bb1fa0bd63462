//! What earlier runs have found out about an adapter and its driver. It is kept in the user's cache folder.
//!
//! A record only saves time. If it cannot be read or written, a run finds the same things out again.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::kernel::shader_files;
use crate::gpu::Speed;

/// Beyond this many checks, the record forgets them all, so that it stays small.
const MAX_CHECKS: usize = 1024;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct AdapterRecord {
    pub subgroup_size: Option<usize>,
    pub speed: Option<Speed>,
    /// The digests of the sets of kernels that have given the CPU's results.
    pub passed_checks: BTreeSet<String>,
}

/// A record, and the file in which it is kept.
#[derive(Debug, Default)]
pub struct RecordFile {
    path: Option<PathBuf>,
    record: Mutex<AdapterRecord>,
}

/// A short name for some texts.
pub fn digest<'a>(texts: impl IntoIterator<Item = &'a [u8]>) -> String {
    let hash = texts.into_iter().fold(Sha256::new(), Sha256::chain_update).finalize();
    hex::encode(&hash[..8])
}

/// The folder of the records of this version of the program and its shaders.
pub fn folder() -> Option<PathBuf> {
    let given = std::env::var_os("DCSC_CACHE_DIR").filter(|path| !path.is_empty()).map(PathBuf::from);
    static VERSION: LazyLock<String> =
        LazyLock::new(|| digest(shader_files().chain([env!("CARGO_PKG_VERSION").as_bytes()])));
    Some(given.or_else(|| Some(dirs::cache_dir()?.join("dcsc-gpu")))?.join("adapters").join(&*VERSION))
}

fn read(path: &Path) -> Option<AdapterRecord> {
    serde_json::from_slice(&std::fs::read(path).ok()?).ok()
}

/// The speeds of all adapters that have been measured. Finding them starts no driver.
pub fn known_speeds() -> Vec<Speed> {
    let files = folder().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
    files.filter_map(|file| read(&file.path())?.speed).collect()
}

impl RecordFile {
    /// `identity` must change whenever the adapter or its driver does.
    pub fn open(folder: Option<PathBuf>, identity: &str) -> Self {
        let path = folder.map(|folder| folder.join(digest([identity.as_bytes()]) + ".json"));
        Self { record: Mutex::new(path.as_deref().and_then(read).unwrap_or_default()), path }
    }

    pub fn get<T>(&self, field: impl FnOnce(&AdapterRecord) -> T) -> T {
        field(&self.record.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn update(&self, change: impl FnOnce(&mut AdapterRecord)) {
        let mut record = self.record.lock().unwrap_or_else(PoisonError::into_inner);
        // Another process may have added to the file.
        *record = self.path.as_deref().and_then(read).unwrap_or_else(|| record.clone());
        if record.passed_checks.len() >= MAX_CHECKS {
            record.passed_checks.clear();
        }
        change(&mut record);
        self.write(&record);
    }

    fn write(&self, record: &AdapterRecord) -> Option<()> {
        let path = self.path.as_ref()?;
        std::fs::create_dir_all(path.parent()?).ok()?;
        let file = tempfile::NamedTempFile::new_in(path.parent()?).ok()?;
        serde_json::to_writer(std::io::BufWriter::new(&file), record).ok()?;
        file.persist(path).ok().map(drop)
    }
}
