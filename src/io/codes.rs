use std::path::Path;

use ndarray::{Ix1, Ix2};
use serde::{Deserialize, Serialize};

use super::formats::npz::{Reader, Stored, Writer};
use crate::error::Result;
use crate::model::{Code, CodeMaps, Codes, Preprocessing, Shape};

#[derive(Serialize, Deserialize)]
struct Meta {
    names: Vec<String>,
    filters: usize,
    beta: f64,
    boundary: String,
    preprocessing: Preprocessing,
    channel_groups: Vec<usize>,
    dictionary_fingerprint: String,
}

pub fn write_codes(path: &Path, codes: &Codes) -> Result<()> {
    let examples = &codes.examples;
    let meta = Meta {
        names: examples.iter().map(|example| example.name.clone()).collect(),
        filters: codes.filters,
        beta: codes.beta,
        boundary: "circular".into(),
        preprocessing: codes.preprocessing,
        channel_groups: codes.channel_groups.clone(),
        dictionary_fingerprint: codes.dictionary_fingerprint.clone(),
    };
    let (axes, nonzeros) = (examples.first().map_or(0, |example| example.shape.axes()), codes.nonzeros());
    let indices = examples.iter().enumerate().flat_map(|(index, example)| {
        example.codes.iter().flat_map(move |code| {
            [index, code.filter].into_iter().chain(example.shape.position(code.position).into_iter().skip(3 - axes))
        })
    });
    let ends = examples.iter().scan(0, |end, example| {
        *end += example.codes.len() as i64;
        Some(*end)
    });
    let values = examples.iter().flat_map(|example| &example.codes).map(|code| code.value);
    let shapes = examples.iter().flat_map(|example| example.shape.sizes()).map(|&size| size as i64);
    Writer::write(path, Stored::Codes, meta, |archive| {
        archive.array("indices", &[nonzeros, 2 + axes], indices.map(|index| index as i32))?;
        archive.array("offsets", &[examples.len() + 1], [0].into_iter().chain(ends))?;
        archive.floats("values", &[nonzeros], values, codes.precision)?;
        archive.array("shapes", &[examples.len(), axes], shapes)
    })
}

pub fn read_codes(path: &Path) -> Result<Codes> {
    Reader::read(path, Stored::Codes, |archive, meta: Meta| {
        let shapes = archive.array("shapes")?.0.into_dimensionality::<Ix2>()?;
        let indices = archive.array("indices")?.0.into_dimensionality::<Ix2>()?;
        let (values, precision) = archive.array("values")?;
        let values = values.into_dimensionality::<Ix1>()?;
        if shapes.nrows() != meta.names.len() || indices.dim() != (values.len(), 2 + shapes.ncols()) {
            return Err("the sizes of its arrays disagree".into());
        }
        let example = |(name, sizes): (String, ndarray::ArrayView1<'_, f64>)| {
            Some(CodeMaps { name, shape: Shape::new(&sizes.mapv(|size| size as usize).to_vec())?, codes: Vec::new() })
        };
        let examples: Option<Vec<CodeMaps>> = meta.names.into_iter().zip(shapes.rows()).map(example).collect();
        let mut examples = examples.ok_or("a shape is empty")?;
        for (row, &value) in indices.rows().into_iter().zip(&values) {
            let below = |column: usize, size: usize| {
                (0.0..size as f64)
                    .contains(&row[column])
                    .then_some(row[column] as usize)
                    .ok_or("an index is out of range")
            };
            let example = below(0, examples.len()).map(|index| &mut examples[index])?;
            let mut position = 0;
            for (axis, &size) in example.shape.sizes().iter().enumerate() {
                position = position * size + below(2 + axis, size)?;
            }
            example.codes.push(Code { filter: below(1, meta.filters)?, position, value });
        }
        Ok(Codes {
            examples,
            filters: meta.filters,
            beta: meta.beta,
            preprocessing: meta.preprocessing,
            channel_groups: meta.channel_groups,
            dictionary_fingerprint: meta.dictionary_fingerprint,
            precision,
        })
    })
}
