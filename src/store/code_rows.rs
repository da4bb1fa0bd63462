//! The rows of a codes archive, while they grow in temporary files.

use std::io::Result;
use std::path::Path;

use dcsc_base::{Precision, Shape};
use dcsc_core::model::Code;
use dcsc_formats::FormatResult;

use super::code_runs::CodeRuns;
use super::codes::index_row;
use super::column::{Column, temporary_file};

/// The number of codes that are sorted in memory when their parts are joined.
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

    /// Adds a code of the present example. Its value is one number, or the two parts of a complex one.
    pub fn add(&mut self, shape: Shape, filter: usize, position: usize, value: &[f64]) -> Result<()> {
        self.count += 1;
        index_row(self.examples, shape, filter, position)
            .try_for_each(|index| self.indices.add(&index.to_ne_bytes()))?;
        value.iter().try_for_each(|&number| self.values.add_float(number, self.precision))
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
            let mut open: Option<((usize, usize), [f64; 2])> = None;
            let mut add = |((filter, position), value): (_, [f64; 2])| joined.add(shape, filter, position, &value);
            runs.merge(|part| {
                let place = (part.filter, part.position / 2);
                open.take_if(|(other, _)| *other != place).map_or(Ok(()), &mut add)?;
                open.get_or_insert((place, [0.0; 2])).1[part.position % 2] = part.value;
                Ok(())
            })?;
            open.map_or(Ok(()), add)?;
            joined.end_example(shape)?;
            start = end;
        }
        if joined.examples == self.examples { Ok(joined) } else { Err(UNREADABLE.into()) }
    }
}
