//! Collects codes in temporary files, so that one archive can hold more codes and more examples than fit in memory.

use std::path::{Path, PathBuf};

use dcsc_base::{Error, Precision, Result};
use dcsc_core::model::{Code, CodeMaps, Codes, CodesOutput, Normalization};
use dcsc_formats::FormatResult;

use super::archive::{ArchiveKind, ArchiveWriter};
use super::code_rows::CodeRows;
use super::code_runs::CodeRuns;
use super::codes::{CodeColumns, CodesMeta, StoredCrop};
use super::column::{Column, temporary_file};
use crate::output::StagedFiles;

pub struct CodesSpool {
    folder: PathBuf,
    precision: Precision,
    /// What all inputs have in common.
    common: Option<Codes>,
    runs: CodeRuns,
    /// Whether the codes are complex is known only at the end, so these rows hold their real form.
    rows: CodeRows,
    background: Column,
    gain: Column,
    readings: Column,
    outlier_samples: usize,
    outlier_indices: Column,
    outlier_values: Column,
    names: Column,
    crops: Column,
    channel_groups: Column,
    sources: Column,
}

impl CodesSpool {
    pub fn new(folder: &Path, precision: Precision) -> Self {
        let column = || Column::new(folder);
        Self {
            folder: folder.to_owned(),
            precision,
            common: None,
            runs: CodeRuns::new(temporary_file(folder)),
            rows: CodeRows::new(folder, precision),
            background: column(),
            gain: column(),
            readings: column(),
            outlier_samples: 0,
            outlier_indices: column(),
            outlier_values: column(),
            names: column(),
            crops: column(),
            channel_groups: column(),
            sources: column(),
        }
    }

    fn with_folder_in_errors(&mut self, write: impl FnOnce(&mut Self) -> std::io::Result<()>) -> Result<()> {
        write(self).map_err(|error| {
            let problem = format!("temporary codes cannot be written here: {error}; free some space, or set TMPDIR");
            Error::file(&self.folder, problem)
        })
    }

    fn write_archive(self, archive: &mut ArchiveWriter<'_>) -> FormatResult<()> {
        let common = self.common.ok_or("there are no codes to write")?;
        let lists = [
            ("names", self.names),
            ("crops", self.crops),
            ("channel_groups", self.channel_groups),
            ("sources", self.sources),
        ];
        let mut meta = CodesMeta::of(&common);
        meta.outlier_samples = self.outlier_samples;
        let mut meta = serde_json::to_value(meta)?;
        let mut length = 0;
        let mut text: Box<dyn Iterator<Item = u8>> = Box::new(std::iter::empty());
        for (key, list) in lists {
            meta.as_object_mut().and_then(|fields| fields.remove(key));
            let start = format!(",\"{key}\":[");
            length += start.len() + list.bytes + 1;
            text = Box::new(text.chain(start.into_bytes()).chain(list.into_items()?.map(|[byte]| byte)).chain(*b"]"));
        }
        archive.meta_with_fields(ArchiveKind::Codes, meta, length, text)?;
        let precision = self.precision;
        let axes = common.filter_size.axes();
        let rows = if common.is_complex { self.rows.into_complex(&self.folder, axes)? } else { self.rows };
        let outlier_indices = Box::new(self.outlier_indices.into_items()?.map(i64::from_ne_bytes));
        let outlier_values = self.outlier_values.into_floats(precision)?;
        let columns = CodeColumns {
            examples: rows.examples,
            axes,
            indices: Box::new(rows.indices.into_items()?.map(i32::from_ne_bytes)),
            ends: Box::new(rows.ends.into_items()?.map(i64::from_ne_bytes)),
            shapes: Box::new(rows.shapes.into_items()?.map(i64::from_ne_bytes)),
            is_complex: common.is_complex,
            values: rows.values.into_floats(precision)?,
            background: self.background.into_floats(precision)?,
            gain: self.gain.into_floats(precision)?,
            readings: self.readings.into_floats(Precision::F64)?,
            outliers: (self.outlier_samples > 0).then_some((outlier_indices, outlier_values)),
        };
        columns.write(archive, precision)
    }
}

impl CodesOutput for CodesSpool {
    fn add_run(&mut self, codes: Vec<Code>) -> Result<()> {
        self.with_folder_in_errors(|spool| spool.runs.add(&codes))
    }

    fn discard_runs(&mut self) {
        self.runs.clear();
    }

    fn add_normalization(&mut self, part: Normalization) -> Result<()> {
        self.with_folder_in_errors(|spool| {
            let precision = spool.precision;
            spool.background.add_floats(&part.background, precision)?;
            spool.gain.add_floats(&part.gain, precision)?;
            for (index, &value) in
                (spool.outlier_samples as i64..).zip(&part.outliers).filter(|(_, value)| **value != 0.0)
            {
                spool.outlier_indices.add(&index.to_ne_bytes())?;
                spool.outlier_values.add_floats(&[value], precision)?;
            }
            spool.outlier_samples += part.outliers.len();
            Ok(())
        })
    }

    fn end_example(&mut self, maps: CodeMaps) -> Result<()> {
        let CodeMaps { name, shape, codes, border, normalization, readings } = maps;
        self.add_normalization(normalization)?;
        self.with_folder_in_errors(|spool| {
            spool.rows.add(shape, &codes)?;
            spool.runs.merge(|block| spool.rows.add(shape, block))?;
            spool.rows.end_example(shape)?;
            spool.readings.add(bytemuck::cast_slice(&readings.to_numbers()))?;
            spool.names.add_json(&name)?;
            spool.crops.add_json(&StoredCrop::from_border(border))
        })
    }

    fn add_inputs(&mut self, mut inputs: Codes) -> Result<()> {
        self.with_folder_in_errors(|spool| {
            inputs.channel_groups.drain(..).try_for_each(|count| spool.channel_groups.add_json(&count))?;
            inputs.sources.drain(..).try_for_each(|source| spool.sources.add_json(&source))
        })?;
        self.common.get_or_insert_with(|| inputs.clone());
        Ok(())
    }
}

impl StagedFiles {
    /// Like [`Self::codes`], for all that the spool has received.
    pub fn spooled_codes(&mut self, path: &Path, spool: CodesSpool) -> Result<()> {
        self.archive(path, |archive| spool.write_archive(archive))
    }
}

#[cfg(test)]
mod tests {
    use dcsc_base::{Array, Complex, Shape};
    use dcsc_core::model::{ComplexCode, Dictionary};

    use super::*;
    use crate::store::{codes_from_bytes, codes_to_bytes};

    /// The first example has more codes than are sorted at a time, and the second has none.
    #[test]
    fn complex_codes_and_outliers_that_arrive_in_pieces_are_stored_as_if_they_were_whole() {
        let dictionary = Dictionary::from_array(Array::new(&[2, 1, 1, 1], vec![1.0, 2.0]).unwrap()).unwrap();
        let shape = Shape::new(&[200, 300]).unwrap();
        let code = |at: usize| ComplexCode::new(at % 2, at, Complex::new((at % 3) as f64, (at % 5) as f64));
        let examples = [shape.volume(), 0, 9].map(|count| (0..count).map(code).collect());
        let mut codes = Codes::new_complex(&dictionary, shape, examples.into()).unwrap();
        for (index, maps) in codes.examples.iter_mut().enumerate() {
            maps.normalization.outliers = (0..2 * shape.volume()).map(|at| f64::from(at % 999 == index)).collect();
        }

        let mut spool = CodesSpool::new(&std::env::temp_dir(), codes.precision);
        for maps in &codes.examples {
            let (left, right) = maps.codes.iter().partition(|code| code.position % 300 < 100);
            [left, right].into_iter().for_each(|run| spool.add_run(run).unwrap());
            for piece in maps.normalization.outliers.chunks(7001) {
                spool.add_normalization(Normalization { outliers: piece.into(), ..Default::default() }).unwrap();
            }
            spool.end_example(CodeMaps { name: maps.name.clone(), ..CodeMaps::zeros(shape) }).unwrap();
        }
        spool.add_inputs(Codes { examples: Vec::new(), ..codes.clone() }).unwrap();
        let spooled = ArchiveWriter::bytes("the codes", |archive| spool.write_archive(archive)).unwrap();
        for bytes in [spooled, codes_to_bytes(&codes).unwrap()] {
            assert!(codes_from_bytes(&bytes).unwrap() == codes);
        }
    }
}
