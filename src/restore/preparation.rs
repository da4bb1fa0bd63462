//! What every restoration first takes out of a signal: samples that are no measurements, outliers, stripes and hum.

use dcsc_base::{Medium, Signal, parallel};
use dcsc_denoise::noise::{self, Channel, MIN_CONTRAST, Noise, NoiseModel, Unmeasured};

use crate::data::without_hum;

/// What was found in one input.
#[derive(Default)]
pub struct Findings {
    unmeasured: Unmeasured,
    pub markers: usize,
    /// The fraction of the samples that are outliers.
    pub outliers: f64,
    /// The σ of the stripes, in the file's units.
    pub stripes: Option<f64>,
    /// The frequencies of the hum.
    pub hum: Vec<f64>,
    has_negative_samples: bool,
}

impl Findings {
    /// Masks or subtracts what it finds. Without a `kind` of noise, it looks only for samples that are no measurements.
    pub fn take_out(signal: &mut Signal, kind: Option<Noise>, is_blurred: bool) -> Self {
        let mut findings = Self::default();
        findings.unmeasured.hide_transparent(signal);
        let outliers = kind.map_or(0, |kind| noise::mask_outliers(signal, kind, is_blurred));
        findings.outliers = outliers as f64 / signal.samples.len() as f64;
        findings.markers = findings.unmeasured.hide_markers(signal);
        findings.has_negative_samples = signal.range().0 < 0.0;
        if kind == Some(Noise::Auto) {
            findings.stripes = noise::remove_stripes(signal).map(|sigma| sigma * signal.full_scale());
            // A tone that leaves nothing but noise is the signal.
            let leaves_signal = |(rest, _): &(Signal, _)| {
                Channel::all(rest).contrast()
                    > MIN_CONTRAST * NoiseModel::estimate(rest, Noise::Gaussian, false).gaussian.sigma
            };
            if let Some((rest, lines)) = without_hum(signal).filter(leaves_signal) {
                (*signal, findings.hum) = (rest, lines);
            }
        }
        findings
    }

    /// Whether the signal holds light or counts, which cannot be negative.
    pub fn is_non_negative(&self, signal: &Signal, has_shot_noise: bool) -> bool {
        let is_unsigned = signal.integer_scale().is_some_and(|scale| scale.min == 0.0);
        !self.has_negative_samples && (has_shot_noise || is_unsigned || signal.medium == Medium::Picture)
    }

    pub fn put_back(&self, restored: &mut Signal, has_shot_noise: bool) {
        if self.is_non_negative(restored, has_shot_noise) {
            parallel::for_each_chunk(&mut restored.samples, |chunk, _| chunk.iter_mut().for_each(|x| *x = x.max(0.0)));
        }
        self.unmeasured.put_back(&mut restored.samples);
    }
}
