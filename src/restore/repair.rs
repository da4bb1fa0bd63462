//! The three commands that restore signals, as the front ends use them.

use dcsc_base::{Result, Signal};
use dcsc_core::Observer;

use super::restoration::{Damage, Restoration};
use super::{Psf, Restored, inverse};
use crate::job::Forecast;
use crate::options::{Arguments, BlurOptions, Declared, ReadOptions, RestoreOptions};

#[derive(Debug, Clone)]
pub enum Repair {
    Denoise,
    Inpaint,
    Deblur(Psf),
}

impl Repair {
    /// Also returns how the command's inputs are read.
    pub fn from_arguments(arguments: &Arguments) -> Result<(Self, ReadOptions)> {
        let repair = match &arguments.command[..] {
            "deblur" => Self::Deblur(BlurOptions::from_arguments(arguments)?.try_into()?),
            "inpaint" => Self::Inpaint,
            _ => Self::Denoise,
        };
        let mask_marks_holes = matches!(repair, Self::Inpaint);
        let wants_volumes = matches!(&repair, Self::Deblur(psf) if psf.axes() == 3);
        Ok((repair, ReadOptions { mask_marks_holes, wants_volumes, ..ReadOptions::from_arguments(arguments)? }))
    }

    pub fn run(&self, signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Restored> {
        match self {
            Self::Denoise => super::denoise(signals, options, observer),
            Self::Inpaint => super::inpaint(signals, options, observer),
            Self::Deblur(psf) => super::deblur(signals, psf, options, observer),
        }
    }

    /// What [`Self::run`] would take. If the job cannot fit, this fails in the same way.
    pub(crate) fn forecast(
        &self,
        signals: Vec<Signal>,
        options: &RestoreOptions,
        observer: Observer<'_>,
    ) -> Result<Forecast> {
        let damage = match self {
            Self::Denoise => Damage::Noise,
            Self::Inpaint => Damage::Holes,
            Self::Deblur(psf) => return inverse::forecast_deblurring(signals, psf, options, observer),
        };
        Restoration::plan(signals, damage, options, Default::default(), observer)?.forecast()
    }
}
