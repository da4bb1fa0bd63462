use std::io::Cursor;
use std::path::Path;

use ndarray::{Ix1, Ix2};
use serde::{Deserialize, Serialize};

use super::Parsed;
use super::output::StagedFiles;
use super::stored::{ArchiveKind, Reader, Writer};
use crate::error::Result;
use crate::limits;
use crate::model::{
    Array, Blob, Border, Boundary, Code, CodeMaps, Codes, Depth, InputFormat, Normalization, Preprocessing, Shape,
};

#[derive(Serialize, Deserialize)]
pub(super) struct Meta {
    names: Vec<String>,
    filters: usize,
    filter_size: Vec<usize>,
    beta: f64,
    boundary: Boundary,
    /// For each example, the part of its maps that the input lies on.
    crops: Vec<Crop>,
    preprocessing: Preprocessing,
    channel_groups: Vec<usize>,
    sources: Vec<InputFormat>,
    dictionary_fingerprint: String,
}

#[derive(Serialize, Deserialize)]
struct Crop {
    start: Vec<usize>,
    size: Vec<usize>,
}

impl Crop {
    fn of(Border { inner, before, .. }: Border) -> Self {
        Self { start: before[3 - inner.axes()..].to_vec(), size: inner.sizes().to_vec() }
    }

    fn within(&self, outer: Shape) -> Option<Border> {
        let inner =
            Shape::new(&self.size).filter(|inner| inner.axes() == outer.axes() && inner.axes() == self.start.len())?;
        let mut before = [0; 3];
        before[3 - inner.axes()..].copy_from_slice(&self.start);
        let fits = (0..3).all(|axis| before[axis].saturating_add(inner.extents()[axis]) <= outer.extents()[axis]);
        fits.then_some(Border { inner, outer, before })
    }
}

/// The file replaces any older one in one step.
pub fn write_codes(path: &Path, codes: &Codes) -> Result<()> {
    StagedFiles::at_once(|staged| staged.codes(path, codes))
}

impl StagedFiles {
    pub fn codes(&mut self, path: &Path, codes: &Codes) -> Result<()> {
        self.archive(path, |archive| to_archive(archive, codes))
    }
}

impl Codes {
    /// What [`write_codes`] writes.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Writer::bytes("the codes", |archive| to_archive(archive, self))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Reader::read((Path::new("the codes"), Cursor::new(bytes.to_vec())), ArchiveKind::Codes, from_archive)
    }
}

pub fn codes_to_blob(codes: &Codes) -> Result<Blob> {
    let mut blob = Blob::default();
    blob.put(&codes.to_bytes()?);
    Ok(blob)
}

pub fn codes_from_blob(blob: &Blob) -> Result<Codes> {
    Codes::from_bytes(blob.open().take())
}

/// The arrays that grow with the samples.
pub(super) struct Columns<'a> {
    /// Each example's number of codes.
    pub counts: Vec<usize>,
    pub indices: Box<dyn Iterator<Item = i32> + 'a>,
    /// The values, the background and the gain, each with its length.
    pub floats: [(usize, Box<dyn Iterator<Item = f64> + 'a>); 3],
}

impl<'a> Columns<'a> {
    /// For examples that come after `first` others.
    pub fn of(examples: &'a [CodeMaps], first: usize) -> Self {
        let indices = examples.iter().zip(first..).flat_map(|(example, index)| {
            example.codes.iter().flat_map(move |code| {
                let position = example.shape.position(code.position).into_iter().skip(3 - example.shape.axes());
                [index, code.filter].into_iter().chain(position).map(|index| index as i32)
            })
        });
        let counts: Vec<usize> = examples.iter().map(|example| example.codes.len()).collect();
        let normalization = |part: fn(&Normalization) -> &Vec<f64>| -> (usize, Box<dyn Iterator<Item = f64>>) {
            let parts = examples.iter().map(move |example| part(&example.normalization));
            (parts.clone().map(Vec::len).sum(), Box::new(parts.flatten().copied()))
        };
        let values = Box::new(examples.iter().flat_map(|example| &example.codes).map(|code| code.value));
        let floats =
            [(counts.iter().sum(), values as _), normalization(|own| &own.background), normalization(|own| &own.gain)];
        Self { counts, indices: Box::new(indices), floats }
    }
}

pub(super) fn to_archive(archive: &mut Writer<'_>, codes: &Codes) -> Parsed<()> {
    columns_to_archive(archive, codes, Columns::of(&codes.examples, 0))
}

/// It takes all else from `codes`.
pub(super) fn columns_to_archive(archive: &mut Writer<'_>, codes: &Codes, columns: Columns<'_>) -> Parsed<()> {
    let examples = &codes.examples;
    let meta = Meta {
        names: examples.iter().map(|example| example.name.clone()).collect(),
        filters: codes.filters,
        filter_size: codes.filter_size.sizes().to_vec(),
        beta: codes.beta,
        boundary: codes.boundary,
        crops: examples.iter().map(|example| Crop::of(example.border)).collect(),
        preprocessing: codes.preprocessing,
        channel_groups: codes.channel_groups.clone(),
        sources: codes.sources.clone(),
        dictionary_fingerprint: codes.dictionary_fingerprint.clone(),
    };
    let axes = examples.first().map_or(0, |example| example.shape.axes());
    let Columns { counts, indices, floats } = columns;
    let ends = counts.iter().scan(0, |end, &count| {
        *end += count as i64;
        Some(*end)
    });
    let shapes = examples.iter().flat_map(|example| example.shape.sizes()).map(|&size| size as i64);
    archive.meta(ArchiveKind::Codes, meta)?;
    archive.array("indices", &[counts.iter().sum(), 2 + axes], indices)?;
    archive.array("offsets", &[examples.len() + 1], [0].into_iter().chain(ends))?;
    archive.array("shapes", &[examples.len(), axes], shapes)?;
    let mut named = ["values", "background", "gain"].into_iter().zip(floats);
    named.try_for_each(|(name, (length, values))| archive.floats(name, &[length], values, codes.precision))
}

/// Reads our codes, or those of a checkpoint.
pub fn read_codes(path: &Path) -> Result<Codes> {
    Reader::read((path, super::open(path)?), ArchiveKind::Codes, from_archive)
}

pub(super) fn from_archive(archive: &mut Reader, meta: Meta) -> Parsed<Codes> {
    let shapes = archive.array("shapes")?.0.into_dimensionality::<Ix2>()?;
    let indices = archive.array("indices")?.0.into_dimensionality::<Ix2>()?;
    let Array(values, precision) = archive.array("values")?;
    let values = values.into_dimensionality::<Ix1>()?;
    let examples = meta.channel_groups.iter().fold(0, |sum: usize, &count| sum.saturating_add(count));
    if [meta.names.len(), meta.crops.len(), examples] != [shapes.nrows(); 3]
        || meta.sources.len() != meta.channel_groups.len()
        || indices.dim() != (values.len(), 2 + shapes.ncols())
    {
        return Err("the sizes of its arrays disagree".into());
    }
    let example = |((name, crop), sizes): ((String, Crop), ndarray::ArrayView1<'_, f64>)| {
        let shape = Shape::new(&sizes.mapv(|size| size as usize).to_vec())?;
        Some(CodeMaps {
            name,
            shape,
            codes: Vec::new(),
            border: crop.within(shape)?,
            normalization: Normalization::default(),
        })
    };
    let examples: Option<Vec<CodeMaps>> =
        meta.names.into_iter().zip(meta.crops).zip(shapes.rows()).map(example).collect();
    let mut examples =
        examples.filter(|examples| !examples.is_empty()).ok_or("a shape is empty, or smaller than its crop")?;
    let fits =
        |size: &Shape| examples.iter().all(|example| example.shape.axes() == size.axes() && example.shape.holds(*size));
    let filter_size = Shape::new(&meta.filter_size).filter(fits).ok_or("its filters do not fit its shapes")?;
    limits::filters(meta.filters, filter_size.volume())?;
    if examples.iter().any(|example| example.shape.volume() as u64 > limits::VALUES) || meta.filters == 0 {
        return Err(format!("it claims no filters, or maps beyond the limit of {} positions", limits::VALUES).into());
    }
    let positions: usize = examples.iter().map(|example| example.border.inner.volume()).sum();
    let [background, gain] = [archive.array("background")?.0, archive.array("gain")?.0];
    if !values.iter().chain(&background).chain(&gain).all(|value| value.is_finite()) {
        return Err("it holds NaN or infinite values".into());
    }
    if [&background, &gain].iter().any(|array| array.len() % positions != 0) {
        return Err("what preprocessing removed has the wrong size".into());
    }
    let has_gain = meta.preprocessing == Preprocessing::Contrast;
    if background.is_empty() != (meta.preprocessing == Preprocessing::None) || gain.is_empty() == has_gain {
        return Err("it lacks what its preprocessing removed".into());
    }
    if indices.iter().chain(&shapes).any(|index| index.fract() != 0.0) {
        return Err("an index is not a whole number".into());
    }
    let mut parts = [&background, &gain].map(|array| (array.len() / positions, array.iter().copied()));
    for example in &mut examples {
        let volume = example.border.inner.volume();
        let [background, gain] = parts.each_mut().map(|(channels, values)| values.take(*channels * volume).collect());
        example.normalization = Normalization { background, gain };
    }
    for (row, &value) in indices.rows().into_iter().zip(&values) {
        let below = |column: usize, size: usize| {
            (0.0..size as f64).contains(&row[column]).then_some(row[column] as usize).ok_or("an index is out of range")
        };
        let example = below(0, examples.len()).map(|index| &mut examples[index])?;
        let mut position = 0;
        for (axis, &size) in example.shape.sizes().iter().enumerate() {
            position = position * size + below(2 + axis, size)?;
        }
        example.codes.push(Code { filter: below(1, meta.filters)?, position, value });
    }
    let offsets = archive.array("offsets")?.0;
    let counts = offsets.iter().zip(offsets.iter().skip(1)).map(|(start, end)| end - start);
    if !counts.eq(examples.iter().map(|example| example.codes.len() as f64)) {
        return Err("its offsets are not those of its indices".into());
    }
    if meta.sources.iter().any(|source| matches!(source.storage.depth, Depth::Bits(0 | 33..))) {
        return Err("an input's bit depth is not from 1 to 32".into());
    }
    Ok(Codes {
        examples,
        filters: meta.filters,
        filter_size,
        beta: meta.beta,
        preprocessing: meta.preprocessing,
        boundary: meta.boundary,
        sources: meta.sources,
        channel_groups: meta.channel_groups,
        dictionary_fingerprint: meta.dictionary_fingerprint,
        precision,
    })
}
