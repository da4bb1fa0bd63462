use std::io::{Read, Write};

use ndarray::{ArrayD, Axis, IxDyn, ShapeBuilder};
use npyz::{DType, NpyFile, Order, TypeChar, WriterBuilder};

use crate::io::Parsed;
use crate::model::{Depth, Precision, Signal};

/// Any real array, and the precision that holds it.
pub fn read(reader: impl Read) -> Parsed<(ArrayD<f64>, Precision)> {
    let file = NpyFile::new(reader)?;
    let shape: Vec<usize> = file.shape().iter().map(|&size| size as usize).collect();
    let shape = IxDyn(&shape).set_f(file.order() == Order::Fortran);
    let DType::Plain(kind) = file.dtype() else { return Err("it holds records; save one numeric field".into()) };
    fn all<T: npyz::Deserialize>(file: NpyFile<impl Read>, widen: impl Fn(T) -> f64) -> Parsed<Vec<f64>> {
        Ok(file.data::<T>()?.map(|value| value.map(&widen)).collect::<Result<_, _>>()?)
    }
    let values = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Float, 2) => all::<npyz::half::f16>(file, f64::from),
        (TypeChar::Float, 4) => all::<f32>(file, f64::from),
        (TypeChar::Float, 8) => all::<f64>(file, f64::from),
        (TypeChar::Int, 1) => all::<i8>(file, f64::from),
        (TypeChar::Int, 2) => all::<i16>(file, f64::from),
        (TypeChar::Int, 4) => all::<i32>(file, f64::from),
        (TypeChar::Int, 8) => all(file, |value: i64| value as f64),
        (TypeChar::Uint, 1) => all::<u8>(file, f64::from),
        (TypeChar::Uint, 2) => all::<u16>(file, f64::from),
        (TypeChar::Uint, 4) => all::<u32>(file, f64::from),
        (TypeChar::Uint, 8) => all(file, |value: u64| value as f64),
        (TypeChar::Bool, _) => all::<bool>(file, f64::from),
        (TypeChar::Complex, _) => Err("it holds complex values; save the magnitude, or both parts as channels".into()),
        _ => Err(format!("its type {kind} is not a real number; save it as float32").into()),
    }?;
    let precision = if kind.size_field() == 8 { Precision::F64 } else { Precision::F32 };
    Ok((ArrayD::from_shape_vec(shape, values)?, precision))
}

pub fn write<T: npyz::AutoSerialize>(
    writer: impl Write,
    shape: &[usize],
    values: impl IntoIterator<Item = T>,
) -> Parsed<()> {
    let shape: Vec<u64> = shape.iter().map(|&size| size as u64).collect();
    let mut array = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(writer).begin_nd()?;
    array.extend(values)?;
    Ok(array.finish()?)
}

/// Signals of one shape as floats, in the order of axes that they were read in; else `[n] [t] [y] x [c]`.
pub fn write_signals(writer: impl Write, signals: &[Signal]) -> Parsed<()> {
    let first = &signals[0];
    let shape = [&[signals.len(), first.channels()], first.shape.sizes()].concat();
    let mut array =
        ArrayD::from_shape_vec(shape, signals.iter().flat_map(|signal| &signal.samples).copied().collect())?;
    let convolved = &"tyx"[3 - first.shape.axes()..];
    let (mut have, mut wanted) =
        (format!("nc{convolved}"), first.storage.axes.clone().unwrap_or_else(|| convolved.to_owned()));
    for (axis, letter) in [(1, 'c'), (0, 'n')] {
        match (wanted.contains(letter), array.len_of(Axis(axis))) {
            (true, _) => {}
            (false, 1) => (array, _) = (array.remove_axis(Axis(axis)), have.remove(axis)),
            (false, _) => wanted.insert(if letter == 'n' { 0 } else { wanted.len() }, letter),
        }
    }
    let order: Option<Vec<usize>> = wanted.chars().map(|letter| have.find(letter)).collect();
    let order = order.filter(|order| order.len() == have.len() && (0..have.len()).all(|axis| order.contains(&axis)));
    let array = array.permuted_axes(order.ok_or("its axes are not those of its samples")?);
    match first.storage.depth {
        Depth::Float64 => write(writer, array.shape(), array.iter().copied()),
        _ => write(writer, array.shape(), array.iter().map(|&sample| sample as f32)),
    }
}
