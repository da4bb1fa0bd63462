use std::path::Path;

use serde::{Deserialize, Serialize};

use super::formats::npz::{Reader, Stored, Writer};
use super::formats::{Format, npy};
use super::{Parsed, axes};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Dictionary, L1Weights, Shape, Training};

const NOT_FILTERS: &str = "the filters are empty, have the wrong axes, or hold NaN or infinite values";

#[derive(Serialize, Deserialize)]
struct Meta {
    training: Option<Training>,
}

pub fn write_dictionary(path: &Path, dictionary: &Dictionary) -> Result<()> {
    Writer::write(path, Stored::Dictionary, Meta { training: dictionary.training.clone() }, |archive| {
        if !dictionary.sizes.is_empty() {
            let sizes = dictionary.sizes.iter().flat_map(Shape::sizes).map(|&size| size as i64);
            archive.array("sizes", &[dictionary.count(), dictionary.size.axes()], sizes)?;
        }
        archive.floats("filters", &dictionary.array_shape(), dictionary.values.iter().copied(), dictionary.precision)
    })
}

fn from_archive(archive: &mut Reader, Meta { training }: Meta) -> Parsed<Dictionary> {
    let (filters, precision) = archive.array("filters")?;
    if training.as_ref().is_some_and(|training| training.beta <= 0.0) {
        return Err("its β is not above 0".into());
    }
    let mut dictionary =
        Dictionary { precision, training, ..Dictionary::from_array(filters.view()).ok_or(NOT_FILTERS)? };
    if archive.has("sizes") {
        let size = |sizes: ndarray::ArrayView1<'_, f64>| Shape::new(&sizes.mapv(|size| size as usize).to_vec());
        let sizes: Option<Vec<Shape>> = archive.array("sizes")?.0.rows().into_iter().map(size).collect();
        let (count, outer) = (dictionary.count(), dictionary.size);
        let fit = |sizes: &Vec<Shape>| {
            let largest = |axis: usize| sizes.iter().map(|size| size.extents()[axis]).max();
            sizes.len() == count
                && sizes[0].axes() == outer.axes()
                && [0, 1, 2].map(largest) == outer.extents().map(Some)
        };
        dictionary.sizes = sizes.filter(fit).ok_or("its sizes are not those of its filters")?;
    }
    Ok(dictionary)
}

/// One of those that `scripts/learn-built-in` makes.
pub(crate) fn built_in_dictionary(colour: bool) -> Result<Dictionary> {
    let bytes: &[u8] = if colour {
        include_bytes!("../../assets/dictionaries/colour.npz")
    } else {
        include_bytes!("../../assets/dictionaries/grey.npz")
    };
    Reader::read((Path::new("the built-in dictionary"), std::io::Cursor::new(bytes)), Stored::Dictionary, from_archive)
}

/// Reads a `.npy` array for `--l1-weights`.
pub fn read_l1_weights(path: &Path) -> Result<L1Weights> {
    if Format::of(path)? != Format::Npy {
        return Err(Error::file(path, "--l1-weights takes a .npy array; save it with numpy.save"));
    }
    let (array, _) = npy::read(super::open(path)?).map_err(|problem| Error::file(path, problem))?;
    L1Weights::from_array(&path.display().to_string(), array.view())
}

/// Reads one of our `.npz` dictionaries, or a `.npy` array whose axes are `letters` (of `k`, `c`,
/// `t`, `y`, `x`). Shapes (y, x, k) and (y, x, 1, 1, k) need no letters.
pub fn read_dictionary(path: &Path, letters: Option<&str>, observer: Observer<'_>) -> Result<Dictionary> {
    if Format::of(path)? != Format::Npy {
        return Reader::read((path, super::open(path)?), Stored::Dictionary, from_archive);
    }
    let mut parse = |file| -> Parsed<Dictionary> {
        let (mut array, precision) = npy::read(file)?;
        let shape = array.shape().to_vec();
        if let (None, &[y, x, k] | &[y, x, 1, 1, k]) = (letters, &shape[..]) {
            observer(Event::Note(format!(
                "{}: read as {k} filters of {y}x{x} (--dictionary-axes yxk)",
                path.display()
            )));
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
        Ok(Dictionary { precision, ..Dictionary::from_array(filters.view()).ok_or(NOT_FILTERS)? })
    };
    parse(super::open(path)?).map_err(|problem| Error::file(path, problem))
}
