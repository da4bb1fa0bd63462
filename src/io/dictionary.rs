use std::io::Cursor;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::arrays::{self, Key};
use super::formats::Format;
use super::output::StagedFiles;
use super::stored::{ArchiveKind, Reader, Writer, archive_kind};
use super::{Parsed, import};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Dictionary, L1Weights, Shape, Training};

#[derive(Serialize, Deserialize)]
pub(super) struct Meta {
    training: Option<Training>,
    /// So that a damaged archive cannot lose `sizes` unseen.
    #[serde(default)]
    has_sizes: bool,
}

/// Which array of another tool's file holds the filters, and what its axes are.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ForeignArray {
    pub key: Option<String>,
    /// Of `k`, `c`, `t`, `y` and `x`. Shapes (y, x, k) and (y, x, 1, 1, k) need none.
    pub axes: Option<String>,
}

/// The file replaces any older one in one step.
pub fn write_dictionary(path: &Path, dictionary: &Dictionary) -> Result<()> {
    StagedFiles::at_once(|staged| staged.dictionary(path, dictionary))
}

impl StagedFiles {
    pub fn dictionary(&mut self, path: &Path, dictionary: &Dictionary) -> Result<()> {
        self.archive(path, |archive| to_archive(archive, dictionary))
    }
}

pub(super) fn to_archive(archive: &mut Writer<'_>, dictionary: &Dictionary) -> Parsed<()> {
    archive.meta(
        ArchiveKind::Dictionary,
        Meta { training: dictionary.training.clone(), has_sizes: !dictionary.sizes.is_empty() },
    )?;
    if !dictionary.sizes.is_empty() {
        let sizes = dictionary.sizes.iter().flat_map(Shape::sizes).map(|&size| size as i64);
        archive.array("sizes", &[dictionary.count(), dictionary.size.axes()], sizes)?;
    }
    archive.floats("filters", &dictionary.array_shape(), dictionary.values.iter().copied(), dictionary.precision)
}

pub(super) fn from_archive(archive: &mut Reader, Meta { training, has_sizes }: Meta) -> Parsed<Dictionary> {
    let filters = archive.array("filters")?;
    if training.as_ref().is_some_and(|training| training.beta <= 0.0) {
        return Err("its β is not above 0".into());
    }
    let mut dictionary = Dictionary { training, ..Dictionary::of_filters(filters)? };
    if has_sizes || archive.has("sizes") {
        let size = |sizes: ndarray::ArrayView1<'_, f64>| Shape::new(&sizes.mapv(|size| size as usize).to_vec());
        let sizes: Option<Vec<Shape>> =
            archive.array("sizes")?.0.into_dimensionality::<ndarray::Ix2>()?.rows().into_iter().map(size).collect();
        let count = dictionary.count();
        let outer = dictionary.size;
        let fit = |sizes: &Vec<Shape>| {
            let largest = |axis: usize| sizes.iter().map(|size| size.extents()[axis]).max();
            sizes.len() == count
                && sizes.iter().all(|size| size.axes() == outer.axes())
                && [0, 1, 2].map(largest) == outer.extents().map(Some)
        };
        dictionary.sizes = sizes.filter(fit).ok_or("its sizes are not those of its filters")?;
    }
    Ok(dictionary)
}

/// One of those that `scripts/learn-built-in` makes.
pub(crate) fn built_in_dictionary(colour: bool) -> Result<Dictionary> {
    let bytes: &[u8] = if colour {
        include_bytes!("../../assets/dictionaries/colour.npz")
    } else {
        include_bytes!("../../assets/dictionaries/grey.npz")
    };
    Dictionary::from_bytes(bytes)
}

/// Reads an array for `--l1-weights`.
pub fn read_l1_weights(path: &Path) -> Result<L1Weights> {
    L1Weights::from_array(&path.display().to_string(), arrays::read(path, Key::ONLY, Default::default())?)
}

/// Reads one of our dictionaries or checkpoints, or else another tool's array as it is.
pub fn read_dictionary(path: &Path, foreign: &ForeignArray, observer: Observer<'_>) -> Result<Dictionary> {
    if archive_kind(path)?.is_some() {
        return Reader::read((path, super::open(path)?), ArchiveKind::Dictionary, from_archive);
    } else if !Format::of(path)?.holds_arrays() {
        return Err(Error::file(
            path,
            "it is not a dictionary; pass one from `learn`, or filters as .npy, .npz or .mat",
        ));
    }
    let key = Key { name: foreign.key.as_deref(), flag: Some("--dictionary-key") };
    let array = arrays::read(path, key, Default::default())?;
    let note = foreign.axes.is_none().then(|| array.shape().to_vec());
    let dictionary = import::filters(array, foreign.axes.as_deref()).map_err(|problem| Error::file(path, problem))?;
    if let Some(&[y, x, .., k]) = note.as_deref() {
        observer(Event::Note(format!("{}: read as {k} filters of {y}x{x} (--dictionary-axes yxk)", path.display())));
    }
    Ok(dictionary)
}

impl Dictionary {
    /// What [`write_dictionary`] writes.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Writer::bytes("the dictionary", |archive| to_archive(archive, self))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Reader::read((Path::new("the dictionary"), Cursor::new(bytes.to_vec())), ArchiveKind::Dictionary, from_archive)
    }
}
