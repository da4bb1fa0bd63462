//! Reads and writes codes as `.npz` archives.

use std::path::Path;

use dcsc_base::{Array, Depth, Precision, Result, Shape, limits};
use dcsc_core::model::{
    Blob, Border, Code, CodeMaps, Codes, InputFormat, Model, Normalization, Preprocessing, check_filters,
};
use dcsc_formats::FormatResult;
use ndarray::{Ix1, Ix2};
use serde::{Deserialize, Serialize};

use super::archive::{ArchiveKind, ArchiveReader, ArchiveWriter};
use crate::output::StagedFiles;

/// The JSON in the `meta` entry of a codes archive.
#[derive(Serialize, Deserialize)]
pub(super) struct CodesMeta {
    names: Vec<String>,
    filters: usize,
    filter_size: Vec<usize>,
    #[serde(flatten)]
    model: Model,
    is_debiased: bool,
    /// For each example, the region of the code maps that corresponds to the input.
    crops: Vec<StoredCrop>,
    channel_groups: Vec<usize>,
    sources: Vec<InputFormat>,
    dictionary_fingerprint: String,
}

impl CodesMeta {
    pub fn of(codes: &Codes) -> Self {
        Self {
            names: codes.examples.iter().map(|example| example.name.clone()).collect(),
            filters: codes.filters,
            filter_size: codes.filter_size.sizes().to_vec(),
            model: codes.model.clone(),
            is_debiased: codes.is_debiased,
            crops: codes.examples.iter().map(|example| StoredCrop::from_border(example.border)).collect(),
            channel_groups: codes.channel_groups.clone(),
            sources: codes.sources.clone(),
            dictionary_fingerprint: codes.dictionary_fingerprint.clone(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredCrop {
    start: Vec<usize>,
    size: Vec<usize>,
}

impl StoredCrop {
    pub fn from_border(Border { inner, before, .. }: Border) -> Self {
        Self { start: before[3 - inner.axes()..].to_vec(), size: inner.sizes().to_vec() }
    }

    /// The border around this crop in maps of shape `outer`. `None` if the crop does not fit.
    fn to_border(&self, outer: Shape) -> Option<Border> {
        let inner =
            Shape::new(&self.size).filter(|inner| inner.axes() == outer.axes() && inner.axes() == self.start.len())?;
        let mut before = [0; 3];
        before[3 - inner.axes()..].copy_from_slice(&self.start);
        let fits = (0..3).all(|axis| before[axis].saturating_add(inner.extents()[axis]) <= outer.extents()[axis]);
        fits.then_some(Border { inner, outer, before })
    }
}

/// Writes codes to an `.npz` archive. An existing file is replaced atomically.
pub fn write_codes(path: &Path, codes: &Codes) -> Result<()> {
    StagedFiles::write_and_commit(|staged| staged.codes(path, codes))
}

impl StagedFiles {
    pub fn codes(&mut self, path: &Path, codes: &Codes) -> Result<()> {
        self.archive(path, |archive| to_archive(archive, codes))
    }
}

/// The bytes of the file that [`write_codes`] writes.
pub fn codes_to_bytes(codes: &Codes) -> Result<Vec<u8>> {
    ArchiveWriter::bytes("the codes", |archive| to_archive(archive, codes))
}

/// The inverse of [`codes_to_bytes`].
pub fn codes_from_bytes(bytes: &[u8]) -> Result<Codes> {
    ArchiveReader::read_bytes("the codes", bytes, ArchiveKind::Codes, from_archive)
}

pub fn codes_to_blob(codes: &Codes) -> Result<Blob> {
    let mut blob = Blob::default();
    blob.put(&codes_to_bytes(codes)?);
    Ok(blob)
}

pub fn codes_from_blob(blob: &Blob) -> Result<Codes> {
    codes_from_bytes(blob.open().take())
}

/// The row of `indices` for a code of the example with this index and shape.
pub(super) fn index_row(example: usize, shape: Shape, code: Code) -> impl Iterator<Item = i32> {
    let position = shape.position(code.position).into_iter().skip(3 - shape.axes());
    [example, code.filter].into_iter().chain(position).map(|index| index as i32)
}

/// The arrays of a codes archive.
pub(super) struct CodeColumns<'a> {
    pub examples: usize,
    pub axes: usize,
    pub indices: Box<dyn Iterator<Item = i32> + 'a>,
    /// The number of codes up to the end of each example.
    pub ends: Box<dyn Iterator<Item = i64> + 'a>,
    pub shapes: Box<dyn Iterator<Item = i64> + 'a>,
    /// The values, the background and the gain, each with its length.
    pub floats: [(usize, Box<dyn Iterator<Item = f64> + 'a>); 3],
}

impl<'a> CodeColumns<'a> {
    fn of(codes: &'a Codes) -> Self {
        let examples = &codes.examples;
        let indices = examples.iter().enumerate().flat_map(|(index, example)| {
            example.codes.iter().flat_map(move |&code| index_row(index, example.shape, code))
        });
        let ends = examples.iter().scan(0, |end, example| {
            *end += example.codes.len() as i64;
            Some(*end)
        });
        let normalization = |part: fn(&Normalization) -> &Vec<f64>| -> (usize, Box<dyn Iterator<Item = f64>>) {
            let parts = examples.iter().map(move |example| part(&example.normalization));
            (parts.clone().map(Vec::len).sum(), Box::new(parts.flatten().copied()))
        };
        let values = Box::new(examples.iter().flat_map(|example| &example.codes).map(|code| code.value));
        Self {
            examples: examples.len(),
            axes: examples.first().map_or(0, |example| example.shape.axes()),
            indices: Box::new(indices),
            ends: Box::new(ends),
            shapes: Box::new(examples.iter().flat_map(|example| example.shape.sizes()).map(|&size| size as i64)),
            floats: [
                (codes.nonzeros(), values as _),
                normalization(|removed| &removed.background),
                normalization(|removed| &removed.gain),
            ],
        }
    }

    pub fn write(self, archive: &mut ArchiveWriter<'_>, precision: Precision) -> FormatResult<()> {
        let Self { examples, axes, indices, ends, shapes, floats } = self;
        archive.array("indices", &[floats[0].0, 2 + axes], indices)?;
        archive.array("offsets", &[examples + 1], [0].into_iter().chain(ends))?;
        archive.array("shapes", &[examples, axes], shapes)?;
        let mut named = ["values", "background", "gain"].into_iter().zip(floats);
        named.try_for_each(|(name, (length, values))| archive.floats(name, &[length], values, precision))
    }
}

pub(super) fn to_archive(archive: &mut ArchiveWriter<'_>, codes: &Codes) -> FormatResult<()> {
    archive.meta(ArchiveKind::Codes, CodesMeta::of(codes))?;
    CodeColumns::of(codes).write(archive, codes.precision)
}

/// Reads codes from a file that dcsc-gpu wrote: a codes archive or a checkpoint.
pub fn read_codes(path: &Path) -> Result<Codes> {
    ArchiveReader::read_file(path, ArchiveKind::Codes, from_archive)
}

pub(super) fn from_archive(archive: &mut ArchiveReader, meta: CodesMeta) -> FormatResult<Codes> {
    let shapes = archive.array("shapes")?.0.into_dimensionality::<Ix2>()?;
    let indices = archive.array("indices")?.0.into_dimensionality::<Ix2>()?;
    let Array(values, precision) = archive.array("values")?;
    let values = values.into_dimensionality::<Ix1>()?;
    let examples = meta.channel_groups.iter().fold(0, |sum: usize, &count| sum.saturating_add(count));
    if [meta.names.len(), meta.crops.len(), examples] != [shapes.nrows(); 3]
        || meta.sources.len() != meta.channel_groups.len()
        || indices.dim() != (values.len(), 2 + shapes.ncols())
    {
        return Err("the sizes of the arrays disagree".into());
    }
    let example = |((name, crop), sizes): ((String, StoredCrop), ndarray::ArrayView1<'_, f64>)| {
        let shape = Shape::new(&sizes.mapv(|size| size as usize).to_vec())?;
        Some(CodeMaps {
            name,
            shape,
            codes: Vec::new(),
            border: crop.to_border(shape)?,
            normalization: Normalization::default(),
        })
    };
    let examples: Option<Vec<CodeMaps>> =
        meta.names.into_iter().zip(meta.crops).zip(shapes.rows()).map(example).collect();
    let mut examples =
        examples.filter(|examples| !examples.is_empty()).ok_or("a shape is empty, or smaller than its crop")?;
    let fits = |size: &Shape| {
        examples.iter().all(|example| example.shape.axes() == size.axes() && example.shape.can_contain(*size))
    };
    let filter_size =
        Shape::new(&meta.filter_size).filter(fits).ok_or("the filter size does not fit the shapes of the code maps")?;
    check_filters(meta.filters, filter_size.volume())?;
    meta.model.check(meta.filters)?;
    if examples.iter().any(|example| example.shape.volume() as u64 > limits::MAX_VALUES) || meta.filters == 0 {
        return Err(
            format!("there are no filters, or a map exceeds the limit of {} positions", limits::MAX_VALUES).into()
        );
    }
    let positions: usize = examples.iter().map(|example| example.border.inner.volume()).sum();
    let [background, gain] = [archive.array("background")?.0, archive.array("gain")?.0];
    if !values.iter().chain(&background).chain(&gain).all(|value| value.is_finite()) {
        return Err("an array holds NaN or infinite values".into());
    }
    if [&background, &gain].iter().any(|array| array.len() % positions != 0) {
        return Err("`background` or `gain` has the wrong size".into());
    }
    // Scaled channels have a gain and a background under any preprocessing.
    let is_unchanged = meta.model.preprocessing == Preprocessing::None && gain.is_empty();
    if background.is_empty() != is_unchanged || (gain.is_empty() && meta.model.preprocessing == Preprocessing::Contrast)
    {
        return Err("`background` or `gain` does not match the preprocessing".into());
    }
    if indices.iter().chain(&shapes).any(|index| index.fract() != 0.0) {
        return Err("an index is not a whole number".into());
    }
    let mut parts = [&background, &gain].map(|array| (array.len() / positions, array.iter().copied()));
    for example in &mut examples {
        let volume = example.border.inner.volume();
        let [background, gain] = parts.each_mut().map(|(channels, values)| values.take(*channels * volume).collect());
        example.normalization = Normalization { background, gain, outliers: Vec::new() };
    }
    for (row, &value) in indices.rows().into_iter().zip(&values) {
        let checked_index = |column: usize, size: usize| {
            (0.0..size as f64).contains(&row[column]).then_some(row[column] as usize).ok_or("an index is out of range")
        };
        let example = checked_index(0, examples.len()).map(|index| &mut examples[index])?;
        let mut position = 0;
        for (axis, &size) in example.shape.sizes().iter().enumerate() {
            position = position * size + checked_index(2 + axis, size)?;
        }
        example.codes.push(Code { filter: checked_index(1, meta.filters)?, position, value });
    }
    let offsets = archive.array("offsets")?.0;
    let counts = offsets.iter().zip(offsets.iter().skip(1)).map(|(start, end)| end - start);
    if !counts.eq(examples.iter().map(|example| example.codes.len() as f64)) {
        return Err("`offsets` does not match `indices`".into());
    }
    if meta.sources.iter().any(|source| matches!(source.storage.depth, Depth::Bits(0 | 33..) | Depth::Counts(0 | 65..)))
    {
        return Err("an input's bit depth is not from 1 to 32".into());
    }
    Ok(Codes {
        is_complex: false,
        examples,
        filters: meta.filters,
        filter_size,
        model: meta.model,
        is_debiased: meta.is_debiased,
        sources: meta.sources,
        channel_groups: meta.channel_groups,
        dictionary_fingerprint: meta.dictionary_fingerprint,
        precision,
    })
}
