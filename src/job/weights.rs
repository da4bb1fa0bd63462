//! From `--l1-weights` to a weight for each code of each example.

use crate::backend::CodeWeights;
use crate::error::{Error, Result};
use crate::model::{Border, L1Weights, Shape};

impl L1Weights {
    /// For examples with these borders, of which each input became so many in a row. Maps may be of
    /// the input's size, or already cover its border. The inputs are those from `first` on, of so many in `all`.
    pub(super) fn resolve(
        &self,
        filters: usize,
        borders: &[Border],
        groups: &[usize],
        (first, all): (usize, usize),
    ) -> Result<CodeWeights> {
        if self.values.len() == filters && self.shape.contains(&filters) {
            return Ok(CodeWeights::PerFilter(self.values.clone()));
        }
        let inputs: Vec<usize> = groups.iter().enumerate().flat_map(|(input, &count)| vec![input; count]).collect();
        let of_example = |(example, border): (usize, &Border)| {
            let (leading, sizes) = self.shape.split_at_checked(self.shape.len().checked_sub(border.inner.axes())?)?;
            let own = match *leading {
                [count] | [1, count] if count == filters => 0,
                [examples, count] if count == filters && examples == borders.len() && all == groups.len() => example,
                [examples, count] if count == filters && examples == all => first + inputs[example],
                _ => return None,
            };
            let shape = Shape::new(sizes).filter(|shape| [border.inner, border.outer].contains(shape))?;
            let maps = &self.values[own * filters * shape.volume()..][..filters * shape.volume()];
            Some(match shape == border.outer {
                true if maps.len() == self.values.len() => self.values.clone(),
                true => maps.into(),
                false => border.extend(maps, None).into(),
            })
        };
        borders.iter().enumerate().map(of_example).collect::<Option<_>>().map(CodeWeights::PerCode).ok_or_else(|| {
            let maps = [&[filters], borders[0].inner.sizes()].concat();
            // Online learning has no fixed order of examples.
            let each = if all > 0 { format!(", or that after an axis of {all} examples") } else { String::new() };
            let problem = format!(
                "its shape is {:?}, but --l1-weights needs [{filters}], or {maps:?} for inputs of one size{each}",
                self.shape
            );
            Error::data(&self.name, problem)
        })
    }
}
