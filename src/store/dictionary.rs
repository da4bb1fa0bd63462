//! Reads and writes dictionaries as `.npz` archives, and reads filters that other tools saved.

use std::path::Path;

use dcsc_base::{Error, Result, Shape, message};
use dcsc_core::model::{Dictionary, Training};
use dcsc_core::{Event, Observer};
use dcsc_formats::{ArrayKey, Format, FormatResult, Request, read_array};
use serde::{Deserialize, Serialize};

use super::archive::{ArchiveKind, ArchiveReader, ArchiveWriter, archive_kind};
use super::import::dictionary_from_array;
use crate::output::StagedFiles;

/// The JSON in the `meta` entry of a dictionary archive.
#[derive(Serialize, Deserialize)]
pub(super) struct DictionaryMeta {
    training: Option<Training>,
    /// Whether the archive has a `sizes` array. With this flag, a damaged archive that lacks the array is detected.
    #[serde(default)]
    has_sizes: bool,
}

/// Which array of another tool's file holds the filters, and what its axes are.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ForeignArray {
    /// The name of the array, in a file of several arrays.
    pub key: Option<String>,
    /// A letter for each axis: `k`, `c`, `t`, `y` or `x`. Shapes (y, x, k) and (y, x, 1, 1, k) need no letters.
    pub axes: Option<String>,
}

/// Writes a dictionary to an `.npz` archive. An existing file is replaced atomically.
pub fn write_dictionary(path: &Path, dictionary: &Dictionary) -> Result<()> {
    StagedFiles::write_and_commit(|staged| staged.dictionary(path, dictionary))
}

impl StagedFiles {
    pub fn dictionary(&mut self, path: &Path, dictionary: &Dictionary) -> Result<()> {
        self.archive(path, |archive| to_archive(archive, dictionary))
    }
}

pub(super) fn to_archive(archive: &mut ArchiveWriter<'_>, dictionary: &Dictionary) -> FormatResult<()> {
    archive.meta(
        ArchiveKind::Dictionary,
        DictionaryMeta { training: dictionary.training.clone(), has_sizes: !dictionary.sizes.is_empty() },
    )?;
    if !dictionary.sizes.is_empty() {
        let sizes = dictionary.sizes.iter().flat_map(Shape::sizes).map(|&size| size as i64);
        archive.array("sizes", &[dictionary.count(), dictionary.size.axes()], sizes)?;
    }
    let filters = dictionary.to_array();
    archive.numbers("filters", filters.shape(), filters.numbers(), filters.is_complex(), dictionary.precision)
}

pub(super) fn from_archive(
    archive: &mut ArchiveReader,
    DictionaryMeta { training, has_sizes }: DictionaryMeta,
) -> FormatResult<Dictionary> {
    let filters = archive.array("filters")?;
    let mut dictionary = Dictionary { training, ..Dictionary::try_from_filters(filters)? };
    if let Some(Training { model, .. }) = dictionary.training() {
        model.check(dictionary.count())?;
        let scales = &model.channel_scales;
        if model.penalty.beta == 0.0 {
            return Err("the stored β is not above 0".into());
        } else if ![0, dictionary.channels].contains(&scales.len()) || scales.iter().any(|&scale| scale <= 0.0) {
            return Err("`channel_scales` must have one positive number for each channel".into());
        }
    }
    if has_sizes || archive.has("sizes") {
        let size = |sizes: ndarray::ArrayView1<'_, f64>| Shape::new(&sizes.mapv(|size| size as usize).to_vec());
        let sizes: Option<Vec<Shape>> =
            archive.real("sizes")?.into_dimensionality::<ndarray::Ix2>()?.rows().into_iter().map(size).collect();
        let count = dictionary.count();
        let outer = dictionary.size;
        let fit = |sizes: &Vec<Shape>| {
            let largest = |axis: usize| sizes.iter().map(|size| size.extents()[axis]).max();
            sizes.len() == count
                && sizes.iter().all(|size| size.axes() == outer.axes())
                && [0, 1, 2].map(largest) == outer.extents().map(Some)
        };
        dictionary.sizes = sizes.filter(fit).ok_or("`sizes` does not match `filters`")?;
    }
    Ok(dictionary)
}

/// Returns the built-in dictionary for colour or for grey photographs.
// `scripts/learn-built-in` makes both.
pub fn built_in_dictionary(colour: bool) -> Result<Dictionary> {
    let bytes: &[u8] = if colour {
        include_bytes!("../../assets/dictionaries/colour.npz")
    } else {
        include_bytes!("../../assets/dictionaries/grey.npz")
    };
    dictionary_from_bytes(bytes)
}

/// Reads a dictionary or checkpoint that dcsc-gpu wrote. Any other array file is read as filters, whose values are not
/// changed.
pub fn read_dictionary(path: &Path, foreign: &ForeignArray, observer: Observer<'_>) -> Result<Dictionary> {
    if archive_kind(path)?.is_some() {
        return ArchiveReader::read_file(path, ArchiveKind::Dictionary, from_archive);
    } else if !Format::of(path)?.holds_arrays() {
        return Err(Error::file(
            path,
            "the file is not a dictionary; pass one from `learn`, or filters as .npy, .npz or .mat",
        ));
    }
    let key = ArrayKey { name: foreign.key.as_deref(), option: Some("dictionary_key") };
    let array = read_array(path, Request { key, ..Request::default() })?.array;
    let inferred_shape = foreign.axes.is_none().then(|| array.shape().to_vec());
    let dictionary =
        dictionary_from_array(array, foreign.axes.as_deref()).map_err(|problem| Error::file(path, problem))?;
    if let Some(&[y, x, .., k]) = inferred_shape.as_deref() {
        observer(Event::Note(message!(
            (path.display()),
            ": read as {k} filters of {y}x{x} (",
            [dictionary_axes = "yxk"],
            ")"
        )));
    }
    Ok(dictionary)
}

/// The bytes of the file that [`write_dictionary`] writes.
pub fn dictionary_to_bytes(dictionary: &Dictionary) -> Result<Vec<u8>> {
    ArchiveWriter::bytes("the dictionary", |archive| to_archive(archive, dictionary))
}

/// The inverse of [`dictionary_to_bytes`].
pub fn dictionary_from_bytes(bytes: &[u8]) -> Result<Dictionary> {
    ArchiveReader::read_bytes("the dictionary", bytes, ArchiveKind::Dictionary, from_archive)
}
