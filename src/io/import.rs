//! Other tools' arrays as dictionaries and codes.

use ndarray::{ArrayViewD, Dimension};

use super::export::Layout;
use super::{Parsed, axes};
use crate::error::{Error, Result};
use crate::model::{Array, Code, Codes, Dictionary, Shape};

/// Filters whose `axes` are of `k`, `c`, `t`, `y` and `x`. Shapes (y, x, k) and (y, x, 1, 1, k) need none.
pub fn import_dictionary(array: impl Into<Array>, axes: Option<&str>) -> Result<Dictionary> {
    filters(array.into(), axes).map_err(|problem| Error::data("the dictionary", problem))
}

pub(super) fn filters(Array(mut array, precision): Array, letters: Option<&str>) -> Parsed<Dictionary> {
    let shape = array.shape().to_vec();
    if let (None, &[y, x, k] | &[y, x, 1, 1, k]) = (letters, &shape[..]) {
        array = array.to_shape(vec![y, x, k])?.into_owned();
    } else if letters.is_none() {
        let example = match shape.len() {
            ..=2 => "kx or xk",
            4 => "kcyx, yxck or yxtk",
            _ => "kctyx",
        };
        return Err(
            format!("its shape {shape:?} has several readings; pass --dictionary-axes, such as {example}").into()
        );
    }
    let filters = axes::arrange(array, letters.unwrap_or("yxk"), 'k', "--dictionary-axes")?;
    Ok(Dictionary::of_filters(Array(filters, precision))?)
}

/// The inverse of [`super::export_codes`], for codes of this dictionary. The axis of one example may be left out.
pub fn import_codes(array: impl Into<Array>, layout: Layout, dictionary: &Dictionary) -> Result<Codes> {
    let Array(array, _) = array.into();
    let axes = dictionary.size.axes();
    let count = dictionary.count();
    let misfit =
        format!("their shape {:?} is not {layout}'s for {count} filters of {}", array.shape(), dictionary.size);
    let convolved: String = layout.convolved(axes).iter().map(|&axis| ['t', 'y', 'x'][axis]).collect();
    // The filters take the letter of the channels.
    let (array, letters) = match (layout, array.shape()) {
        (Layout::Sporco, [sizes @ .., channels, examples, filters])
            if sizes.len() == axes && channels.min(examples) == &1 =>
        {
            let shape = [sizes, &[channels * examples, *filters]].concat();
            (array.to_shape(shape).expect("the values are as many").into_owned(), format!("{convolved}nc"))
        }
        (Layout::Sporco, _) => (array, format!("{convolved}nc")),
        (Layout::Matlab, _) => (array, format!("{convolved}cn")),
        (Layout::Npy, _) => (array, format!("nc{convolved}")),
    };
    let letters = if array.ndim() == axes + 1 { letters.replace('n', "") } else { letters };
    let maps = axes::arrange(array, &letters, 'n', "").ok().filter(|maps| maps.shape()[1] == count);
    let (shape, maps) = maps
        .and_then(|maps| Some((Shape::new(&maps.shape()[2..])?, maps)))
        .ok_or_else(|| Error::data("the codes", misfit))?;
    let sizes = shape.extents();
    let shift = layout.shift(dictionary.size);
    let nonzeros = |maps: ArrayViewD<'_, f64>| {
        let code = |(index, &value): (ndarray::IxDyn, &f64)| {
            let mut at = [0; 3];
            at[3 - axes..].copy_from_slice(&index.slice()[1..]);
            Code::new(index[0], shape.index([0, 1, 2].map(|axis| (at[axis] + shift[axis]) % sizes[axis])), value)
        };
        maps.indexed_iter().filter(|(_, value)| **value != 0.0).map(code).collect()
    };
    Codes::new(dictionary, shape, maps.outer_iter().map(nonzeros).collect())
}
