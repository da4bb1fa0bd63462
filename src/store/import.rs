//! Converts the arrays of other tools to dictionaries and codes.

use dcsc_base::{Array, Error, Result, Shape, message};
use dcsc_core::model::{Code, Codes, Dictionary};
use dcsc_formats::{FormatResult, arrange};
use ndarray::{ArrayD, ArrayViewD, Dimension};

use super::export::Layout;

/// Makes a dictionary from an array of filters. `axes` has a letter for each axis: `k`, `c`, `t`, `y` or `x`. Shapes
/// (y, x, k) and (y, x, 1, 1, k) need no letters.
pub fn import_dictionary(array: impl Into<Array>, axes: Option<&str>) -> Result<Dictionary> {
    dictionary_from_array(array.into(), axes).map_err(|problem| Error::data("the dictionary", problem))
}

pub(super) fn dictionary_from_array(mut array: Array, letters: Option<&str>) -> FormatResult<Dictionary> {
    let shape = array.shape().to_vec();
    if let (None, &[y, x, k] | &[y, x, 1, 1, k]) = (letters, &shape[..]) {
        array = array.try_map(|part| part.to_shape(vec![y, x, k]).map(|part| part.into_owned()))?;
    } else if letters.is_none() {
        let example = match shape.len() {
            ..=2 => "kx or xk",
            4 => "kcyx, yxck or yxtk",
            _ => "kctyx",
        };
        return Err(message!(
            "the shape {shape:?} fits several axis orders; pass ",
            [dictionary_axes],
            ", such as {example}"
        )
        .into());
    }
    let filters = array.try_map(|part| arrange(part, letters.unwrap_or("yxk"), 'k', "dictionary_axes"))?;
    Ok(Dictionary::try_from_filters(filters)?)
}

/// The inverse of [`super::export_codes`], for codes of this dictionary. With one example, the array may leave out the
/// example axis.
pub fn import_codes(array: impl Into<Array>, layout: Layout, dictionary: &Dictionary) -> Result<Codes> {
    let array: Array = array.into();
    let is_complex = array.is_complex();
    let axes = dictionary.size.axes();
    let count = dictionary.count();
    let mismatch = format!(
        "the shape {:?} does not fit the {layout} layout for {count} filters of {}",
        array.shape(),
        dictionary.size
    );
    let convolved: String = layout.convolved_axes(axes).iter().map(|&axis| ['t', 'y', 'x'][axis]).collect();
    // The filter axis is labelled `c`, so that the maps can be arranged like the channels of a signal.
    let (array, letters) = match (layout, array.shape()) {
        (Layout::Sporco, [sizes @ .., channels, examples, filters])
            if sizes.len() == axes && channels.min(examples) == &1 =>
        {
            let shape = [sizes, &[channels * examples, *filters]].concat();
            let merged =
                |part: ArrayD<f64>| part.to_shape(&shape[..]).expect("the number of values is unchanged").into_owned();
            (array.map(merged), format!("{convolved}nc"))
        }
        (Layout::Sporco, _) => (array, format!("{convolved}nc")),
        (Layout::Matlab, _) => (array, format!("{convolved}cn")),
        (Layout::Npy, _) => (array, format!("nc{convolved}")),
    };
    let letters = if array.shape().len() == axes + 1 { letters.replace('n', "") } else { letters };
    let maps = array.try_map(|part| arrange(part, &letters, 'n', "")).ok().filter(|maps| maps.shape()[1] == count);
    let (shape, maps) = maps
        .and_then(|maps| Some((Shape::new(&maps.shape()[2..])?, maps.into_planes(1))))
        .ok_or_else(|| Error::data("the codes", mismatch))?;
    let sizes = shape.extents();
    let shift = layout.origin_shift(dictionary.size);
    let nonzeros = |maps: ArrayViewD<'_, f64>| {
        let code = |(index, &value): (ndarray::IxDyn, &f64)| {
            let mut position = [0; 3];
            position[3 - axes..].copy_from_slice(&index.slice()[1..]);
            Code::new(index[0], shape.index([0, 1, 2].map(|axis| (position[axis] + shift[axis]) % sizes[axis])), value)
        };
        maps.indexed_iter().filter(|(_, value)| **value != 0.0).map(code).collect()
    };
    Codes::from_real_parts(dictionary, shape, maps.outer_iter().map(nonzeros).collect(), is_complex)
}
