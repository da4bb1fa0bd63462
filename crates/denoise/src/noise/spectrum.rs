//! Gaussian noise, and its spectrum if it is correlated.

use std::f64::consts::PI;

use dcsc_base::Shape;
use dcsc_core::model::dot;

/// The frequencies along each axis on which a spectrum is held, for signals with one, two and three axes.
const GRIDS: [&[usize]; 3] = [&[512], &[32, 32], &[8, 32, 32]];
/// The smallest power, as a fraction of the largest, which keeps a block's covariance invertible in f32.
const MIN_POWER: f64 = 1e-4;

/// The power spectrum of one channel's noise. White noise has the power σ² everywhere.
#[derive(Debug, Clone)]
pub struct Spectrum {
    grid: Shape,
    powers: Vec<f64>,
    /// The covariance of two samples at each lag.
    covariances: Vec<f64>,
}

impl Spectrum {
    /// `power` takes the frequencies along t, y and x, as fractions of the highest one.
    pub fn new(axes: usize, power: impl Fn([f64; 3]) -> f64) -> Self {
        let grid = Shape::new(GRIDS[axes - 1]).expect("the sizes are above 0");
        let frequencies = |index: usize| {
            [0, 1, 2].map(|axis| (grid.position(index)[axis] as f64 + 0.5) / grid.extents()[axis] as f64)
        };
        let mut powers: Vec<f64> = (0..grid.volume()).map(|index| power(frequencies(index))).collect();
        let floor = MIN_POWER * powers.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        powers.iter_mut().for_each(|power| *power = power.max(floor));
        let mut covariances = powers.clone();
        for (axis, length) in grid.extents().into_iter().enumerate() {
            let cosine =
                |index: usize| (PI * (index / length) as f64 * ((index % length) as f64 + 0.5) / length as f64).cos();
            let cosines: Vec<f64> = (0..length * length).map(|index| cosine(index) / length as f64).collect();
            grid.map_lines(axis, &mut covariances, &|line, out| {
                out.iter_mut().zip(cosines.chunks_exact(length)).for_each(|(out, cosines)| *out = dot(cosines, line));
            });
        }
        Self { grid, powers, covariances }
    }

    pub fn variance(&self) -> f64 {
        self.covariances[0]
    }

    /// The covariance matrix of a block of this size.
    pub fn matrix(&self, size: Shape) -> Vec<f64> {
        let positions: Vec<[usize; 3]> = (0..size.volume()).map(|index| size.position(index)).collect();
        positions.iter().flat_map(|&a| positions.iter().map(move |&b| self.covariance(a, b))).collect()
    }

    fn covariance(&self, a: [usize; 3], b: [usize; 3]) -> f64 {
        let lag = [0, 1, 2].map(|axis| a[axis].abs_diff(b[axis]));
        if (0..3).all(|axis| lag[axis] < self.grid.extents()[axis]) {
            self.covariances[self.grid.index(lag)]
        } else {
            0.0
        }
    }

    /// The variance of the noise's correlation with each of some filters of this size.
    pub fn variances(&self, size: Shape, filters: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
        let matrix = self.matrix(size);
        let variance = |filter: Vec<f64>| {
            matrix.chunks_exact(size.volume()).zip(&filter).map(|(row, tap)| tap * dot(row, &filter)).sum()
        };
        filters.map(variance).collect()
    }

    /// The mean power over the frequencies that a blur passes. `gain` takes them as [`Self::new`] does.
    pub fn mean_power(&self, gain: impl Fn([f64; 3]) -> f64) -> f64 {
        let grid = self.grid;
        let frequencies = |index: usize| {
            [0, 1, 2].map(|axis| (grid.position(index)[axis] as f64 + 0.5) / grid.extents()[axis] as f64)
        };
        let gains: Vec<f64> = (0..grid.volume()).map(|index| gain(frequencies(index))).collect();
        dot(&gains, &self.powers) / gains.iter().sum::<f64>()
    }

    /// The spectrum of a copy that is smaller by these factors.
    fn coarse(&self, factors: [usize; 3], gain: f64) -> Self {
        let bin = |frequencies: [f64; 3], axis: usize| {
            (frequencies[axis] * self.grid.extents()[axis] as f64) as usize / factors[axis]
        };
        let scale = gain * gain / factors.iter().product::<usize>() as f64;
        Self::new(self.grid.axes(), |frequencies| {
            scale * self.powers[self.grid.index([0, 1, 2].map(|axis| bin(frequencies, axis)))]
        })
    }
}

#[derive(Debug, Clone)]
pub struct GaussianNoise {
    /// The standard deviation of a sample.
    pub sigma: f64,
    /// The spectrum of each channel, after the transform of [`crate::colours`]. Empty if the noise is white.
    pub spectra: Vec<Spectrum>,
    /// Whether the spectrum falls with the frequency.
    pub is_smoothed: bool,
}

impl GaussianNoise {
    /// Each channel's covariance matrix for blocks of this size, in units of σ². It is empty if the noise is white.
    pub fn covariances(&self, size: Shape) -> Vec<Vec<f64>> {
        let in_units =
            |spectrum: &Spectrum| spectrum.matrix(size).iter().map(|entry| entry / self.sigma.powi(2)).collect();
        self.spectra.iter().map(in_units).collect()
    }

    pub fn white(sigma: f64) -> Self {
        Self { sigma, spectra: Vec::new(), is_smoothed: false }
    }

    pub fn correlated(spectra: Vec<Spectrum>, is_smoothed: bool) -> Self {
        let variance = spectra.iter().map(Spectrum::variance).sum::<f64>() / spectra.len() as f64;
        Self { sigma: variance.sqrt(), spectra, is_smoothed }
    }

    /// The noise of a copy that is smaller by these factors. `gain` gives a factor for each channel.
    pub fn coarse(&self, factors: [usize; 3], gain: impl Fn(usize) -> f64) -> Self {
        let spectra =
            self.spectra.iter().enumerate().map(|(channel, spectrum)| spectrum.coarse(factors, gain(channel)));
        Self::correlated(spectra.collect(), false)
    }

    /// The standard deviation of the noise's correlation with each filter, in units of σ. The filters have norm 1, and the
    /// first of the transformed channels.
    pub fn deviations(&self, size: Shape, filters: &[&[f64]]) -> Vec<f64> {
        let mut variances = vec![f64::from(self.spectra.is_empty()); filters.len()];
        for (channel, spectrum) in self.spectra.iter().enumerate().take(filters[0].len() / size.volume()) {
            let planes = filters.iter().map(|filter| filter[channel * size.volume()..][..size.volume()].to_vec());
            dcsc_core::model::add_scaled(&mut variances, self.sigma.powi(-2), &spectrum.variances(size, planes));
        }
        variances.into_iter().map(|variance| variance.sqrt().max(0.01)).collect()
    }
}
