//! What users call each choice, on the command line and in Python.

use std::fmt;
use std::str::FromStr;

use crate::device::DeviceKind;
use crate::error::{Error, Result};
use crate::io::{Decimal, Layout};
use crate::job::{Coder, Crop};
use crate::model::{Boundary, Precision, Preprocessing};
use crate::restore::Noise;
use crate::solver::Schedule;

pub trait Named: Copy + Send + Sync + 'static {
    const NAMES: &[(&str, Self)];
}

fn parse<T: Named>(text: &str) -> Result<T> {
    T::NAMES.iter().find(|(name, _)| *name == text).map(|(_, choice)| *choice).ok_or_else(|| {
        let names: Vec<&str> = T::NAMES.iter().map(|(name, _)| *name).collect();
        Error::Usage(format!("give one of {}", names.join(", ")))
    })
}

fn name<T: Named>(choice: &T) -> &'static str {
    let is_it = |(_, other): &&(&str, T)| std::mem::discriminant(other) == std::mem::discriminant(choice);
    T::NAMES.iter().find(is_it).expect("every choice has a name").0
}

macro_rules! named {
    ($($kind:ty { $($name:literal: $choice:expr),* })*) => {$(
        impl Named for $kind {
            const NAMES: &[(&str, Self)] = &[$(($name, $choice)),*];
        }

        impl FromStr for $kind {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                parse(text)
            }
        }

        impl fmt::Display for $kind {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(name(self))
            }
        }
    )*};
}

named! {
    Boundary { "circular": Self::Circular, "reflect": Self::Reflect, "masked": Self::Masked }
    Coder { "auto": Self::Auto, "admm": Self::Admm, "working-set": Self::WorkingSet }
    Decimal { "point": Self::Point, "comma": Self::Comma }
    DeviceKind {
        "auto": Self::Auto, "gpu": Self::Gpu, "vulkan": Self::Vulkan,
        "metal": Self::Metal, "dx12": Self::Dx12, "cpu": Self::Cpu
    }
    Layout { "sporco": Self::Sporco, "matlab": Self::Matlab, "npy": Self::Npy }
    Noise { "gaussian": Self::Gaussian, "poisson": Self::Poisson, "impulse": Self::Impulse }
    Precision { "f32": Self::F32, "f64": Self::F64 }
    Preprocessing { "contrast": Self::Contrast, "highpass": Self::Highpass { weight: 5.0 }, "none": Self::None }
    Schedule { "fast": Self::Fast, "paper": Self::Paper }
}

impl FromStr for Crop {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "auto" => Ok(Self::Auto),
            "none" => Ok(Self::None),
            size => size.parse().map(Self::Size).map_err(|error| Error::Usage(format!("{error}; or auto, or none"))),
        }
    }
}
