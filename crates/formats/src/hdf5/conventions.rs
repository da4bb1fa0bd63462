//! The attributes by which netCDF and NWB files give their units and their missing values.

use ndarray::{ArrayD, Axis};
use rust_hdf5::{DatatypeMessage, H5Dataset, H5File};

use super::listing::text_attribute;
use crate::{FormatResult, NumberKind, NumberType};

/// Whether netCDF stores unsigned integers in a signed type.
pub fn is_unsigned(dataset: &H5Dataset) -> bool {
    text_attribute(dataset, "_Unsigned").is_some_and(|text| text.eq_ignore_ascii_case("true"))
}

/// The numbers in an attribute, or none if the attribute is absent.
fn numbers(dataset: &H5Dataset, name: &str) -> FormatResult<Vec<f64>> {
    let Ok(attribute) = dataset.attr(name) else { return Ok(Vec::new()) };
    let integers =
        || attribute.read_numeric_as::<i128>().map(|all| all.into_iter().map(|value| value as f64).collect());
    let text = || attribute.read_string().ok()?.trim().parse().ok().map(|value| vec![value]);
    let values = attribute.read_numeric_as::<f64>().or_else(|_| integers()).ok().or_else(text);
    Ok(values.ok_or(format!("the attribute {name} is not a number; correct or remove it"))?)
}

fn number(dataset: &H5Dataset, name: &str) -> FormatResult<Option<f64>> {
    match numbers(dataset, name)?[..] {
        [_, _, ..] => Err(format!("the attribute {name} holds several numbers; apply it, and save the result").into()),
        ref one => Ok(one.first().copied()),
    }
}

/// The value that netCDF gives to unwritten samples. Bytes have none, because all their values may be in use.
fn default_fill(kind: NumberKind, bytes: usize) -> Option<f64> {
    let count = (8.0 * bytes as f64).exp2();
    match kind {
        _ if bytes == 1 => None,
        NumberKind::Float => Some(9.969_209_968_386_869e36),
        NumberKind::Signed => Some(1.0 - count / 2.0),
        NumberKind::Unsigned => Some(count - 1.0),
    }
}

/// Turns stored values into measured ones, and missing ones into NaN. Returns whether any is missing.
pub fn apply(
    file: &H5File,
    dataset: &H5Dataset,
    read_as: NumberType,
    array: &mut ArrayD<f64>,
    is_imaginary: bool,
) -> FormatResult<bool> {
    let is_nwb = file.attr("nwb_version").is_ok();
    let [factor, offset] = if is_nwb { ["conversion", "offset"] } else { ["scale_factor", "add_offset"] };
    let (factor, offset) = (number(dataset, factor)?.unwrap_or(1.0), number(dataset, offset)?.unwrap_or(0.0));

    let is_signed = matches!(dataset.datatype()?, DatatypeMessage::FixedPoint { signed: true, .. });
    let as_stored = |value: f64| match (read_as.kind, read_as.bytes) {
        // The attribute may be a double even though the array is not.
        (NumberKind::Float, 4) => f64::from(value as f32),
        (NumberKind::Unsigned, bytes) if is_signed && value < 0.0 => value + (8.0 * bytes as f64).exp2(),
        _ => value,
    };
    let mut markers = numbers(dataset, "_FillValue")?;
    let is_netcdf = file.attr("_NCProperties").is_ok() || dataset.attr("_Netcdf4Dimid").is_ok();
    if markers.is_empty() && (is_netcdf || dataset.attr("_Netcdf4Coordinates").is_ok()) {
        markers.extend(default_fill(if is_signed { NumberKind::Signed } else { read_as.kind }, read_as.bytes));
    }
    markers.extend(numbers(dataset, "missing_value")?);
    let markers: Vec<f64> = markers.into_iter().map(as_stored).collect();
    let [min, max] = match numbers(dataset, "valid_range")?[..] {
        [min, max] => [Some(min), Some(max)],
        [] => [number(dataset, "valid_min")?, number(dataset, "valid_max")?],
        _ => return Err("the attribute valid_range is not two numbers; correct or remove it".into()),
    }
    .map(|limit| limit.map(as_stored));
    let is_missing = |value: f64| {
        markers.contains(&value) || min.is_some_and(|min| value < min) || max.is_some_and(|max| value > max)
    };
    let has_markers = !markers.is_empty() || min.or(max).is_some();
    if has_markers || factor != 1.0 {
        array.mapv_inplace(|value| if is_missing(value) { f64::NAN } else { factor * value });
    }
    // An ElectricalSeries of NWB may have a further factor for each channel, which is its second axis.
    let beside = dataset.name().strip_suffix("/data").map(|series| format!("{series}/channel_conversion"));
    if let Some(factors) = beside.filter(|_| is_nwb).and_then(|name| file.dataset(&name).ok()) {
        let factors = factors.read_numeric_as::<f64>()?;
        if array.shape().get(1) != Some(&factors.len()) {
            return Err("channel_conversion does not have a number for each channel; correct it".into());
        }
        array.axis_iter_mut(Axis(1)).zip(factors).for_each(|(mut channel, factor)| channel *= factor);
    }
    if offset != 0.0 && !is_imaginary {
        *array += offset;
    }
    Ok(has_markers && array.iter().any(|value| value.is_nan()))
}
