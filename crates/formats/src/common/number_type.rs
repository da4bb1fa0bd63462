//! The binary number types that files use, and their conversion to `f64`.

use std::io::Read;

use dcsc_base::{Depth, Precision, Signal, parallel};
use npyz::half::f16;

use crate::FormatResult;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NumberKind {
    Unsigned,
    Signed,
    Float,
}

#[derive(Debug, Clone, Copy)]
pub struct NumberType {
    pub kind: NumberKind,
    pub bytes: usize,
    pub big_endian: bool,
}

impl NumberType {
    pub fn native(kind: NumberKind, bytes: usize) -> Self {
        Self { kind, bytes, big_endian: cfg!(target_endian = "big") }
    }

    /// The type in which a signal was stored, widened to whole bytes.
    pub fn of(signal: &Signal) -> Self {
        let integers = if signal.storage.signed { NumberKind::Signed } else { NumberKind::Unsigned };
        match signal.storage.depth {
            Depth::Bits(bits) | Depth::Counts(bits) => {
                Self::native(integers, usize::from(bits).div_ceil(8).next_power_of_two())
            }
            Depth::Float32 => Self::native(NumberKind::Float, 4),
            Depth::Float64 => Self::native(NumberKind::Float, 8),
        }
    }

    /// The depth of samples of this type that keep the file's units.
    pub fn unscaled_depth(self) -> Depth {
        if self.kind == NumberKind::Float { self.precision().into() } else { Depth::Counts(8 * self.bytes as u8) }
    }

    /// Appends a value, which must fit the type. Floats have 4 or 8 bytes.
    pub fn push(self, value: f64, bytes: &mut Vec<u8>) {
        let bits = match (self.kind, self.bytes) {
            (NumberKind::Float, 4) => (value as f32).to_bits().into(),
            (NumberKind::Float, _) => value.to_bits(),
            (NumberKind::Signed, _) => value as i64 as u64,
            (NumberKind::Unsigned, _) => value as u64,
        };
        match self.big_endian {
            true => bytes.extend(&bits.to_be_bytes()[8 - self.bytes..]),
            false => bytes.extend(&bits.to_le_bytes()[..self.bytes]),
        }
    }

    pub fn precision(self) -> Precision {
        if self.bytes >= 8 { Precision::F64 } else { Precision::F32 }
    }

    /// Reads `count` numbers. The result grows only as data arrives, so a false `count` causes no large allocation.
    pub fn read(self, reader: impl Read, count: usize) -> FormatResult<Vec<f64>> {
        let mut values = Vec::new();
        self.read_into(reader, count, &mut values)?;
        values.shrink_to_fit();
        Ok(values)
    }

    /// Appends `count` numbers to `values`.
    pub fn read_into(self, mut reader: impl Read, count: usize, values: &mut Vec<f64>) -> FormatResult<()> {
        const BLOCK_LENGTH: usize = 1 << 18;
        let end = values.len() + count;
        let mut block = Vec::new();
        while values.len() < end {
            block.resize(self.bytes * BLOCK_LENGTH.min(end - values.len()), 0);
            reader.read_exact(&mut block).map_err(|error| match error.kind() {
                std::io::ErrorKind::UnexpectedEof => format!("the file is truncated: {count} values were expected"),
                _ => error.to_string(),
            })?;
            self.append(&block, values)?;
        }
        Ok(())
    }

    /// How many of the next `count` numbers are NaN. Integers are not even read.
    pub fn count_nan(self, mut reader: impl Read, count: usize) -> FormatResult<usize> {
        const BLOCK_LENGTH: usize = 1 << 16;
        let (mut block, mut found) = (Vec::new(), 0);
        for start in (0..count).step_by(BLOCK_LENGTH).take_while(|_| self.kind == NumberKind::Float) {
            let length = BLOCK_LENGTH.min(count - start);
            block.resize(self.bytes * length, 0);
            reader.read_exact(&mut block)?;
            // The usual types are tested without a conversion, which lets the loops use SIMD.
            found += match (self.bytes, self.big_endian) {
                (4, false) => block.as_chunks().0.iter().filter(|&&bytes| f32::from_le_bytes(bytes).is_nan()).count(),
                (8, false) => block.as_chunks().0.iter().filter(|&&bytes| f64::from_le_bytes(bytes).is_nan()).count(),
                _ => self.read(&block[..], length)?.iter().filter(|value| value.is_nan()).count(),
            };
        }
        Ok(found)
    }

    fn append(self, block: &[u8], values: &mut Vec<f64>) -> FormatResult<()> {
        macro_rules! append_as {
            ($type:ty, $widen:expr) => {
                parallel::extend(values, block.len() / self.bytes, |index| {
                    let bytes = block.as_chunks().0[index];
                    $widen(if self.big_endian { <$type>::from_be_bytes(bytes) } else { <$type>::from_le_bytes(bytes) })
                })
            };
        }
        match (self.kind, self.bytes) {
            (NumberKind::Unsigned, 1) => append_as!(u8, f64::from),
            (NumberKind::Unsigned, 2) => append_as!(u16, f64::from),
            (NumberKind::Unsigned, 4) => append_as!(u32, f64::from),
            (NumberKind::Unsigned, 8) => append_as!(u64, |value| value as f64),
            (NumberKind::Signed, 1) => append_as!(i8, f64::from),
            (NumberKind::Signed, 2) => append_as!(i16, f64::from),
            (NumberKind::Signed, 4) => append_as!(i32, f64::from),
            (NumberKind::Signed, 8) => append_as!(i64, |value| value as f64),
            (NumberKind::Float, 2) => append_as!(f16, f64::from),
            (NumberKind::Float, 4) => append_as!(f32, f64::from),
            (NumberKind::Float, 8) => append_as!(f64, f64::from),
            // As in NumPy, a long double is assumed to have the format of the machine that reads the file.
            (NumberKind::Float, 16) if cfg!(target_arch = "x86_64") => append_as!(u128, x87_to_f64),
            (_, bytes) => {
                return Err(format!("the numbers are {bytes} bytes wide; save them as float32 or float64").into());
            }
        }
        Ok(())
    }
}

/// Converts an 80-bit x87 float: a sign, an exponent biased by 16383, and a 64-bit significand with an explicit leading
/// 1.
fn x87_to_f64(bits: u128) -> f64 {
    let fraction = bits as u64 as f64 / 63f64.exp2();
    let exponent = (bits >> 64) as i32 & 0x7fff;
    let magnitude =
        if exponent == 0x7fff && fraction > 1.0 { f64::NAN } else { fraction * f64::from(exponent - 16383).exp2() };
    if bits >> 79 & 1 == 1 { -magnitude } else { magnitude }
}
