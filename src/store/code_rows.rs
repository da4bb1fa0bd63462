//! The rows of a codes archive, while they grow in temporary files.

use std::io::Result;
use std::ops::Range;
use std::path::Path;

use dcsc_base::{Precision, Shape, parallel};
use dcsc_core::model::Code;
use dcsc_formats::FormatResult;

use super::code_runs::CodeRuns;
use super::codes::index_row;
use super::column::{Column, temporary_file};

/// The number of codes that are converted at a time, or sorted in memory when their parts are joined.
const RUN_LENGTH: usize = 1 << 16;

pub struct CodeRows {
    pub examples: usize,
    count: usize,
    precision: Precision,
    pub indices: Column,
    pub values: Column,
    pub ends: Column,
    pub shapes: Column,
}

impl CodeRows {
    pub fn new(folder: &Path, precision: Precision) -> Self {
        let [indices, values, ends, shapes] = [folder; 4].map(Column::new);
        Self { examples: 0, count: 0, precision, indices, values, ends, shapes }
    }

    /// Adds codes of the present example. `values` has one number for each, or the two parts of a complex one.
    fn add_with(&mut self, shape: Shape, codes: &[Code], values: &[f64]) -> Result<()> {
        self.count += codes.len();
        let example = self.examples;
        let rows = |range: Range<usize>| {
            let mut rows = Vec::with_capacity(range.len() * (2 + shape.axes()));
            codes[range].iter().for_each(|code| rows.extend(index_row(example, shape, code.filter, code.position)));
            rows
        };
        parallel::of_chunks(codes.len(), &rows).try_for_each(|rows| self.indices.add(bytemuck::cast_slice(&rows)))?;
        self.values.add_floats(values, self.precision)
    }

    /// Adds real codes of the present example.
    pub fn add(&mut self, shape: Shape, codes: &[Code]) -> Result<()> {
        let values = |run: &[Code]| Vec::from_iter(run.iter().map(|code| code.value));
        codes.chunks(RUN_LENGTH).try_for_each(|run| self.add_with(shape, run, &values(run)))
    }

    pub fn end_example(&mut self, shape: Shape) -> Result<()> {
        self.examples += 1;
        self.ends.add(&(self.count as i64).to_ne_bytes())?;
        shape.sizes().iter().try_for_each(|&size| self.shapes.add(&(size as i64).to_ne_bytes()))
    }

    /// Joins the rows of the real filters 2k and 2k + 1 into complex rows of filter k. The maps have this many `axes`.
    pub fn into_complex(self, folder: &Path, axes: usize) -> FormatResult<Self> {
        const UNREADABLE: &str = "the temporary codes cannot be read again";
        let mut joined = Self::new(folder, self.precision);
        let mut runs = CodeRuns::new(temporary_file(folder));
        let mut indices = self.indices.into_items()?.map(|bytes| i32::from_ne_bytes(bytes) as usize);
        let mut sizes = self.shapes.into_items()?.map(|bytes| i64::from_ne_bytes(bytes) as usize);
        let (_, mut values) = self.values.into_floats(self.precision)?;
        let mut start = 0;
        for end in self.ends.into_items()?.map(|bytes| i64::from_ne_bytes(bytes) as usize) {
            let shape = Shape::new(&Vec::from_iter(sizes.by_ref().take(axes))).ok_or(UNREADABLE)?;
            // The part moves from the filter to the position, so that sorting brings the two parts together.
            let mut next_code = || {
                let filter = indices.nth(1)?;
                let position = shape.sizes().iter().try_fold(0, |index, size| Some(index * size + indices.next()?))?;
                Some(Code::new(filter / 2, 2 * position + filter % 2, values.next()?))
            };
            for first in (start..end).step_by(RUN_LENGTH) {
                let run: Option<Vec<Code>> = (first..end.min(first + RUN_LENGTH)).map(|_| next_code()).collect();
                let mut run = run.ok_or(UNREADABLE)?;
                run.sort_unstable_by_key(|code| (code.filter, code.position));
                runs.add(&run)?;
            }
            let (mut places, mut parts): (Vec<Code>, Vec<[f64; 2]>) = Default::default();
            runs.merge(|block| {
                for part in block {
                    let place = Code::new(part.filter, part.position / 2, 0.0);
                    if places.last() != Some(&place) {
                        places.push(place);
                        parts.push([0.0; 2]);
                    }
                    parts[places.len() - 1][part.position % 2] = part.value;
                }
                // The last code may get its other part from the next block.
                let whole = places.len().saturating_sub(1);
                joined.add_with(shape, places.drain(..whole).as_slice(), parts.drain(..whole).as_slice().as_flattened())
            })?;
            joined.add_with(shape, &places, parts.as_flattened())?;
            joined.end_example(shape)?;
            start = end;
        }
        if joined.examples == self.examples { Ok(joined) } else { Err(UNREADABLE.into()) }
    }
}
