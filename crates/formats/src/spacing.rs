//! The distance between samples that a signal's file declares.

use dcsc_base::Signal;

use crate::{mrc, nifti, tiff};

/// The distances along z, y and x in metres, where they are known.
pub type Spacing = [Option<f64>; 3];

pub fn spacing(signal: &Signal) -> Spacing {
    let declared = [tiff::spacing, nifti::spacing, mrc::spacing].iter().find_map(|spacing| spacing(signal));
    declared.unwrap_or_default().map(|metres| metres.filter(|metres| metres.is_normal() && *metres > 0.0))
}
