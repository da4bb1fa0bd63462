//! Numbers as files store them.

use std::io::Read;

use npyz::half::f16;

use crate::io::Parsed;
use crate::model::Precision;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Unsigned,
    Signed,
    Float,
}

#[derive(Debug, Clone, Copy)]
pub struct Number {
    pub kind: Kind,
    pub bytes: usize,
    pub big_endian: bool,
}

impl Number {
    pub fn native(kind: Kind, bytes: usize) -> Self {
        Self { kind, bytes, big_endian: cfg!(target_endian = "big") }
    }

    pub fn precision(self) -> Precision {
        if self.bytes >= 8 { Precision::F64 } else { Precision::F32 }
    }

    /// The result grows only as the numbers arrive, so a false `count` costs nothing.
    pub fn read(self, mut reader: impl Read, count: usize) -> Parsed<Vec<f64>> {
        const AT_ONCE: usize = 1 << 14;
        let mut values = Vec::new();
        let mut block = Vec::new();
        while values.len() < count {
            block.resize(self.bytes * AT_ONCE.min(count - values.len()), 0);
            reader.read_exact(&mut block).map_err(|error| match error.kind() {
                std::io::ErrorKind::UnexpectedEof => format!("it is cut short: it should hold {count} values"),
                _ => error.to_string(),
            })?;
            self.append(&block, &mut values)?;
        }
        values.shrink_to_fit();
        Ok(values)
    }

    fn append(self, block: &[u8], values: &mut Vec<f64>) -> Parsed<()> {
        macro_rules! all {
            ($type:ty, $widen:expr) => {
                values.extend(block.as_chunks().0.iter().map(|&bytes| {
                    $widen(if self.big_endian { <$type>::from_be_bytes(bytes) } else { <$type>::from_le_bytes(bytes) })
                }))
            };
        }
        match (self.kind, self.bytes) {
            (Kind::Unsigned, 1) => all!(u8, f64::from),
            (Kind::Unsigned, 2) => all!(u16, f64::from),
            (Kind::Unsigned, 4) => all!(u32, f64::from),
            (Kind::Unsigned, 8) => all!(u64, |value| value as f64),
            (Kind::Signed, 1) => all!(i8, f64::from),
            (Kind::Signed, 2) => all!(i16, f64::from),
            (Kind::Signed, 4) => all!(i32, f64::from),
            (Kind::Signed, 8) => all!(i64, |value| value as f64),
            (Kind::Float, 2) => all!(f16, f64::from),
            (Kind::Float, 4) => all!(f32, f64::from),
            (Kind::Float, 8) => all!(f64, f64::from),
            // As in NumPy, a long double is that of the machine that reads it.
            (Kind::Float, 16) if cfg!(target_arch = "x86_64") => all!(u128, extended),
            (_, bytes) => {
                return Err(format!("its numbers are {bytes} bytes wide; save them as float32 or float64").into());
            }
        }
        Ok(())
    }
}

/// The x87's 80 bits: a sign, an exponent biased by 16383, and 64 bits that start with the leading 1.
fn extended(bits: u128) -> f64 {
    let fraction = bits as u64 as f64 / 63f64.exp2();
    let exponent = (bits >> 64) as i32 & 0x7fff;
    let size =
        if exponent == 0x7fff && fraction > 1.0 { f64::NAN } else { fraction * f64::from(exponent - 16383).exp2() };
    if bits >> 79 & 1 == 1 { -size } else { size }
}
