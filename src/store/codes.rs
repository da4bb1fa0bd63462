//! Reads and writes codes as `.npz` archives.

use std::path::Path;

use dcsc_base::{Array, Depth, Precision, Result, Shape, limits};
use dcsc_core::model::{
    Blob, Border, Code, CodeMaps, Codes, ComplexCode, InputFormat, Model, Normalization, Preprocessing, Readings,
    check_filters, merge_duplicate_codes,
};
use dcsc_formats::FormatResult;
use ndarray::Ix2;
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
    /// The number of samples that `outlier_indices` counts. It is 0 if there are no outliers.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub outlier_samples: usize,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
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
            outlier_samples: codes.examples.iter().map(|example| example.normalization.outliers.len()).sum(),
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
pub(super) fn index_row(example: usize, shape: Shape, filter: usize, position: usize) -> impl Iterator<Item = i32> {
    let position = shape.position(position).into_iter().skip(3 - shape.axes());
    [example, filter].into_iter().chain(position).map(|index| index as i32)
}

/// Some numbers, and how many they are.
pub(super) type Floats<'a> = (usize, Box<dyn Iterator<Item = f64> + 'a>);

/// The arrays of a codes archive.
pub(super) struct CodeColumns<'a> {
    pub examples: usize,
    pub axes: usize,
    pub indices: Box<dyn Iterator<Item = i32> + 'a>,
    /// The number of codes up to the end of each example.
    pub ends: Box<dyn Iterator<Item = i64> + 'a>,
    pub shapes: Box<dyn Iterator<Item = i64> + 'a>,
    pub is_complex: bool,
    /// A complex value is two numbers.
    pub values: Floats<'a>,
    pub background: Floats<'a>,
    pub gain: Floats<'a>,
    /// [`Readings::to_numbers`] of each example.
    pub readings: Floats<'a>,
    /// The places of the nonzero outliers, and their values. `None` if the model has no outliers.
    pub outliers: Option<(Box<dyn Iterator<Item = i64> + 'a>, Floats<'a>)>,
}

/// As [`Codes::complex_codes`], but real codes are not copied.
fn joined<'a>(codes: &Codes, example: &'a CodeMaps) -> impl Iterator<Item = ComplexCode> + use<'a> {
    let (complex, real) =
        if codes.is_complex { (codes.complex_codes(example), &[][..]) } else { (Vec::new(), &example.codes[..]) };
    complex.into_iter().chain(real.iter().map(|code| ComplexCode::new(code.filter, code.position, code.value.into())))
}

impl<'a> CodeColumns<'a> {
    fn of(codes: &'a Codes) -> Self {
        let examples = &codes.examples;
        let indices = examples.iter().enumerate().flat_map(|(index, example)| {
            let row = move |code: ComplexCode| index_row(index, example.shape, code.filter, code.position);
            joined(codes, example).flat_map(row)
        });
        let ends = examples.iter().scan(0, |end, example| {
            *end += codes.nonzeros_of(example) as i64;
            Some(*end)
        });
        let normalization = |part: fn(&Normalization) -> &Vec<f64>| -> Floats<'a> {
            let parts = examples.iter().map(move |example| part(&example.normalization));
            (parts.clone().map(Vec::len).sum(), Box::new(parts.flatten().copied()))
        };
        let values = examples.iter().flat_map(|example| joined(codes, example));
        let values = values.flat_map(|code| code.split(codes.parts())).map(|part| part.value);
        let all_outliers = || normalization(|removed| &removed.outliers);
        let nonzero = || (0i64..).zip(all_outliers().1).filter(|&(_, value)| value != 0.0);
        let outliers = (all_outliers().0 > 0).then(|| {
            let values: Floats<'a> = (nonzero().count(), Box::new(nonzero().map(|(_, value)| value)));
            (Box::new(nonzero().map(|(index, _)| index)) as _, values)
        });
        let readings = || examples.iter().flat_map(|example| example.readings.to_numbers());
        Self {
            examples: examples.len(),
            axes: examples.first().map_or(0, |example| example.shape.axes()),
            indices: Box::new(indices),
            ends: Box::new(ends),
            shapes: Box::new(examples.iter().flat_map(|example| example.shape.sizes()).map(|&size| size as i64)),
            is_complex: codes.is_complex,
            values: (codes.nonzeros() * codes.parts(), Box::new(values)),
            background: normalization(|removed| &removed.background),
            gain: normalization(|removed| &removed.gain),
            readings: (readings().count(), Box::new(readings())),
            outliers,
        }
    }

    pub fn write(self, archive: &mut ArchiveWriter<'_>, precision: Precision) -> FormatResult<()> {
        let Self { examples, axes, indices, ends, shapes, is_complex, values, background, gain, readings, outliers } =
            self;
        let count = values.0 / (1 + usize::from(is_complex));
        archive.array("indices", &[count, 2 + axes], indices)?;
        archive.array("offsets", &[examples + 1], [0].into_iter().chain(ends))?;
        archive.array("shapes", &[examples, axes], shapes)?;
        archive.numbers("values", &[count], values.1, is_complex, precision)?;
        archive.floats("background", &[background.0], background.1, precision)?;
        archive.floats("gain", &[gain.0], gain.1, precision)?;
        archive.floats("readings", &[readings.0], readings.1, Precision::F64)?;
        let Some((indices, (count, values))) = outliers else { return Ok(()) };
        archive.array("outlier_indices", &[count], indices)?;
        archive.floats("outlier_values", &[count], values, precision)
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

/// The outliers of all examples as a dense array of this length.
fn read_outliers(archive: &mut ArchiveReader, length: usize) -> FormatResult<Vec<f64>> {
    let mut outliers = vec![0.0; limits::check_values(&[length as u64])?];
    if length == 0 {
        return Ok(outliers);
    }
    let [indices, values] = [archive.real("outlier_indices")?, archive.real("outlier_values")?];
    let is_index = |index: &f64| index.fract() == 0.0 && (0.0..length as f64).contains(index);
    if indices.len() != values.len() || !indices.iter().all(is_index) {
        return Err("`outlier_indices` is out of range, or does not match `outlier_values`".into());
    }
    indices.iter().zip(values).for_each(|(&index, value)| outliers[index as usize] = value);
    Ok(outliers)
}

/// Version 1 has no readings. `filters` counts the real ones.
fn read_readings(archive: &mut ArchiveReader, examples: &mut [CodeMaps], filters: usize) -> FormatResult<()> {
    if !archive.has("readings") {
        return Ok(());
    }
    let numbers = Array::from(archive.real("readings")?).into_vec();
    let mut rest = &numbers[..];
    let read = |example: &mut CodeMaps| {
        example.readings = Readings::from_numbers(&mut rest, filters, example.shape)?;
        Some(())
    };
    let is_read = examples.iter_mut().try_for_each(read).is_some();
    if is_read && rest.is_empty() { Ok(()) } else { Err("`readings` does not match the examples".into()) }
}

pub(super) fn from_archive(archive: &mut ArchiveReader, meta: CodesMeta) -> FormatResult<Codes> {
    let shapes = archive.real("shapes")?.into_dimensionality::<Ix2>()?;
    let indices = archive.real("indices")?.into_dimensionality::<Ix2>()?;
    let values = archive.array("values")?;
    let (is_complex, precision, parts) = (values.is_complex(), values.precision(), values.parts().count());
    let examples = meta.channel_groups.iter().fold(0, |sum: usize, &count| sum.saturating_add(count));
    if [meta.names.len(), meta.crops.len(), examples] != [shapes.nrows(); 3]
        || meta.sources.len() != meta.channel_groups.len()
        || values.shape() != [indices.nrows()]
        || indices.ncols() != 2 + shapes.ncols()
    {
        return Err("the sizes of the arrays disagree".into());
    }
    let example = |((name, crop), sizes): ((String, StoredCrop), ndarray::ArrayView1<'_, f64>)| {
        let shape = Shape::new(&sizes.mapv(|size| size as usize).to_vec())?;
        Some(CodeMaps { name, border: crop.to_border(shape)?, ..CodeMaps::zeros(shape) })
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
    let values = values.into_vec();
    let [background, gain] =
        [archive.real("background")?, archive.real("gain")?].map(|array| Array::from(array).into_vec());
    let outliers = read_outliers(archive, meta.outlier_samples)?;
    if ![&values, &background, &gain, &outliers].into_iter().flatten().all(|value| value.is_finite()) {
        return Err("an array holds NaN or infinite values".into());
    }
    if [&background, &gain, &outliers].iter().any(|array| array.len() % positions != 0) {
        return Err("`background`, `gain` or `outlier_samples` has the wrong size".into());
    }
    // Scaled channels have a gain and a background under any preprocessing.
    let is_unchanged = meta.model.preprocessing == Preprocessing::None && gain.is_empty();
    let may_be_fitted = is_unchanged && meta.model.components.background_weight > 0.0;
    let may_be_unneeded = meta.model.preprocessing == Preprocessing::Auto && meta.model.cleaning.is_empty();
    if (background.is_empty() != is_unchanged && !may_be_fitted && !may_be_unneeded)
        || (gain.is_empty() && meta.model.preprocessing == Preprocessing::Contrast)
    {
        return Err("`background` or `gain` does not match the preprocessing".into());
    }
    if indices.iter().chain(&shapes).any(|index| index.fract() != 0.0) {
        return Err("an index is not a whole number".into());
    }
    let mut planes = [&background, &gain, &outliers].map(|array| (array.len() / positions, array.iter().copied()));
    for example in &mut examples {
        let volume = example.border.inner.volume();
        let [background, gain, outliers] =
            planes.each_mut().map(|(channels, values)| values.take(*channels * volume).collect());
        example.normalization = Normalization { background, gain, outliers };
    }
    for (row, numbers) in indices.rows().into_iter().zip(values.chunks_exact(parts)) {
        let checked_index = |column: usize, size: usize| {
            (0.0..size as f64).contains(&row[column]).then_some(row[column] as usize).ok_or("an index is out of range")
        };
        let example = checked_index(0, examples.len()).map(|index| &mut examples[index])?;
        let mut position = 0;
        for (axis, &size) in example.shape.sizes().iter().enumerate() {
            position = position * size + checked_index(2 + axis, size)?;
        }
        let filter = checked_index(1, meta.filters)?;
        let part = |(part, &value): (usize, &f64)| Code::new(parts * filter + part, position, value);
        example.codes.extend(numbers.iter().enumerate().map(part));
    }
    let offsets = archive.real("offsets")?;
    let counts = offsets.iter().zip(offsets.iter().skip(1)).map(|(start, end)| end - start);
    if !counts.eq(examples.iter().map(|example| (example.codes.len() / parts) as f64)) {
        return Err("`offsets` does not match `indices`".into());
    }
    read_readings(archive, &mut examples, parts * meta.filters)?;
    examples.iter_mut().filter(|_| is_complex).for_each(|example| merge_duplicate_codes(&mut example.codes));
    if meta.sources.iter().any(|source| matches!(source.storage.depth, Depth::Bits(0 | 33..) | Depth::Counts(0 | 65..)))
    {
        return Err("an input's bit depth is not from 1 to 32".into());
    }
    Ok(Codes {
        is_complex,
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
