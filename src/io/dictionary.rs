use std::path::Path;

use serde::{Deserialize, Serialize};

use super::formats::npz::{Reader, Stored, Writer};
use super::formats::{Format, npy};
use super::{Parsed, axes};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Dictionary, Training};

const NOT_FILTERS: &str = "the filters are empty, have the wrong axes, or hold NaN or infinite values";

#[derive(Serialize, Deserialize)]
struct Meta {
    training: Option<Training>,
}

pub fn write_dictionary(path: &Path, dictionary: &Dictionary) -> Result<()> {
    Writer::write(path, Stored::Dictionary, Meta { training: dictionary.training.clone() }, |archive| {
        archive.floats("filters", &dictionary.array_shape(), dictionary.values.iter().copied(), dictionary.precision)
    })
}

/// Reads one of our `.npz` dictionaries, or a `.npy` array whose axes are `letters` (of `k`, `c`,
/// `t`, `y`, `x`). Shapes (y, x, k) and (y, x, 1, 1, k) need no letters.
pub fn read_dictionary(path: &Path, letters: Option<&str>, observer: Observer<'_>) -> Result<Dictionary> {
    if Format::of(path)? != Format::Npy {
        return Reader::read(path, Stored::Dictionary, |archive, Meta { training }| {
            let (filters, precision) = archive.array("filters")?;
            if training.as_ref().is_some_and(|training| training.beta <= 0.0) {
                return Err("its β is not above 0".into());
            }
            Ok(Dictionary { precision, training, ..Dictionary::from_array(filters.view()).ok_or(NOT_FILTERS)? })
        });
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
