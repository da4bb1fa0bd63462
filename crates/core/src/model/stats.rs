//! Statistics of a set of signals.

use dcsc_base::Signal;

use super::ComponentWeights;

/// Sums over signals. They can be accumulated in parts, so the signals need not all be in memory at once.
#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct SignalStats {
    pub examples: f64,
    pub masked_examples: f64,
    pub positions: f64,
    pub samples: f64,
    /// The number of samples that are not missing.
    pub present: f64,
    /// Σw², where w is the mask.
    pub squared_weights: f64,
    /// ½‖w·x‖².
    pub half_energy: f64,
    /// ‖∇b₀‖² of the baselines.
    pub roughness: f64,
}

impl SignalStats {
    pub fn of(signals: &[Signal]) -> Self {
        let mut totals = Self::default();
        totals.add(signals);
        totals
    }

    pub fn add(&mut self, signals: &[Signal]) {
        for signal in signals {
            let samples = signal.samples.len() as f64;
            let mask = signal.mask.as_ref();
            self.examples += 1.0;
            self.masked_examples += f64::from(mask.is_some());
            self.positions += signal.shape.volume() as f64;
            self.samples += samples;
            self.present += mask.map_or(samples, |mask| mask.iter().filter(|&&weight| weight > 0.0).count() as f64);
            self.squared_weights += mask.map_or(samples, |mask| mask.iter().map(|weight| weight * weight).sum());
            self.roughness += signal.baseline.as_ref().map_or(0.0, |baseline| baseline.roughness);
            self.half_energy += signal.half_energy();
        }
    }

    pub fn as_sums(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(self))
    }

    /// The objective before any code or component has been fitted.
    pub fn zero_objective(&self, components: ComponentWeights) -> f64 {
        self.half_energy + 0.5 * components.background_weight * self.roughness
    }

    /// The root mean square of w·x, not counting missing samples.
    pub fn rms(&self) -> f64 {
        (2.0 * self.half_energy / self.present.max(1.0)).sqrt()
    }

    /// A power of two near the RMS. Dividing the signals by this scale prevents overflow in f32, and adds no rounding
    /// error.
    pub fn scale(&self) -> f64 {
        if self.rms() > 0.0 { self.rms().log2().round().exp2() } else { 1.0 }
    }
}
