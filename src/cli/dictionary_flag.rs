//! The flag `-d` of `encode` and `decode`.

use std::path::{Path, PathBuf};

use super::flags::ForeignFlags;
use crate::{Dictionary, Observer, Result};

#[derive(clap::Args)]
pub struct DictionaryFlag {
    /// A dictionary from `learn`, filters from another tool as .npy, .npz or .mat, or `builtin` for photographs. Several
    /// are joined, under the model of the first
    #[arg(short = 'd', long = "dictionary", id = "dictionary", value_name = "FILE", required = true)]
    paths: Vec<PathBuf>,
}

impl DictionaryFlag {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.paths.iter().filter(|path| !names_built_in(path))
    }

    /// Whether the result of [`Self::read`] depends on `is_colour`.
    pub fn is_built_in(&self) -> bool {
        self.files().next().is_none()
    }

    /// Beside a file, the built-in dictionary has the channels of that file. Otherwise it follows `is_colour`.
    pub fn read(&self, foreign: &ForeignFlags, is_colour: bool, observer: Observer<'_>) -> Result<Dictionary> {
        let mut parts = self.files().map(|path| foreign.read_dictionary(path, observer)).collect::<Result<Vec<_>>>()?;
        let is_colour = parts.first().map_or(is_colour, |part| part.channels() == 3);
        for (index, _) in self.paths.iter().enumerate().filter(|(_, path)| names_built_in(path)) {
            parts.insert(index, crate::io::built_in_dictionary(is_colour)?);
        }
        if parts.len() == 1 { Ok(parts.remove(0)) } else { Dictionary::concatenate(&parts) }
    }

    /// The flags as they were given.
    pub fn spelled(&self) -> String {
        Vec::from_iter(self.paths.iter().map(|path| format!("-d {}", path.display()))).join(" ")
    }
}

/// A file of this name comes first.
fn names_built_in(path: &Path) -> bool {
    path == "builtin" && !path.is_file()
}
