//! A simple in-memory serialisation of arrays, which only the same build of the program reads back.

use bytemuck::Pod;
use dcsc_base::{Baseline, Medium, Precision, Shape, Signal};

use super::Code;

/// A sequence of arrays, each stored as its length followed by its values. The 64-bit words keep every element type
/// aligned.
#[derive(Debug, Clone, Default)]
pub struct Blob(pub Vec<u64>);

impl Blob {
    pub fn put<T: Pod>(&mut self, values: &[T]) {
        let (words, rest) = bytemuck::cast_slice::<T, u8>(values).as_chunks::<8>();
        self.0.push(values.len() as u64);
        self.0.extend(words.iter().map(|&word| u64::from_ne_bytes(word)));
        if !rest.is_empty() {
            self.0.push(u64::from_ne_bytes(std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0))));
        }
    }

    pub fn put_floats(&mut self, values: &[f64], precision: Precision) {
        self.0.push(u64::from(precision == Precision::F64));
        match precision {
            Precision::F32 => self.put(&values.iter().map(|&value| value as f32).collect::<Vec<_>>()),
            Precision::F64 => self.put(values),
        }
    }

    pub fn put_codes(&mut self, codes: &[Code]) {
        self.0.push(3 * codes.len() as u64);
        self.0.extend(codes.iter().flat_map(|code| [code.filter as u64, code.position as u64, code.value.to_bits()]));
    }

    /// Appends the signal's shape, samples, mask and baseline.
    pub fn put_signal(&mut self, signal: &Signal, precision: Precision) {
        self.put(signal.shape.sizes());
        self.put_floats(&signal.samples, precision);
        self.put_floats(signal.mask.as_deref().unwrap_or_default(), precision);
        self.put(&[signal.parts() as f64, signal.baseline.as_ref().map_or(0.0, |baseline| baseline.roughness)]);
        self.put_floats(signal.baseline.as_ref().map_or(&[], |baseline| &baseline.curvature), precision);
    }

    pub fn open(&self) -> BlobReader<'_> {
        BlobReader(&self.0)
    }
}

/// The unread part of a [`Blob`]. Arrays must be read in the order, and with the types, in which they were written.
pub struct BlobReader<'a>(&'a [u64]);

impl<'a> BlobReader<'a> {
    fn word(&mut self) -> usize {
        *self.0.split_off_first().expect("a blob is read as it was written") as usize
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn take<T: Pod>(&mut self) -> &'a [T] {
        let bytes = self.word() * size_of::<T>();
        let words = self.0.split_off(..bytes.div_ceil(8)).expect("a blob is read as it was written");
        bytemuck::cast_slice(&bytemuck::cast_slice::<u64, u8>(words)[..bytes])
    }

    /// Reads an array that [`Blob::put_floats`] wrote, and multiplies each value by `scale`.
    pub fn take_floats(&mut self, scale: f64) -> Vec<f64> {
        match self.word() {
            0 => self.take::<f32>().iter().map(|&value| scale * f64::from(value)).collect(),
            _ => self.take::<f64>().iter().map(|value| scale * value).collect(),
        }
    }

    pub fn take_codes(&mut self) -> Vec<Code> {
        let code = |&[filter, position, value]: &[u64; 3]| Code {
            filter: filter as usize,
            position: position as usize,
            value: f64::from_bits(value),
        };
        self.take::<u64>().as_chunks().0.iter().map(code).collect()
    }

    /// Reads a signal that [`Blob::put_signal`] wrote, and multiplies its samples by `scale`.
    pub fn take_signal(&mut self, scale: f64) -> Signal {
        let shape = Shape::new(self.take()).expect("the blob holds a valid shape");
        let mut signal = Signal::new("an input", Medium::Array, shape, self.take_floats(scale));
        signal.mask = Some(self.take_floats(1.0)).filter(|mask| !mask.is_empty());
        let numbers: &[f64] = self.take();
        signal.storage.is_complex = numbers[0] == 2.0;
        let curvature = Some(self.take_floats(scale)).filter(|curvature| !curvature.is_empty());
        signal.baseline =
            curvature.map(|curvature| Box::new(Baseline { curvature, roughness: numbers[1] * scale * scale }));
        signal
    }
}
