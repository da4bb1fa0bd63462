//! Finds and masks the stretches of a signal that are far larger than the rest.

use std::collections::HashSet;

use dcsc_base::{Medium, Shape, Signal};
use dcsc_core::model::patch_energies;
use dcsc_core::{Event, Observer};

/// A patch is an outlier if its norm exceeds that of a strong patch by this factor.
pub const OUTLIER_RATIO: f64 = 3.0;
const MAX_LISTED: usize = 100;

pub struct OutlierRejection {
    max_energy: f64,
    size: Shape,
    /// Online learning meets each stretch in every epoch, but lists it once.
    listed: HashSet<String>,
}

impl OutlierRejection {
    /// `strong_norm` is the norm of a strong patch of this size.
    pub fn new(strong_norm: f64, size: Shape) -> Self {
        Self { max_energy: (OUTLIER_RATIO * strong_norm).powi(2), size, listed: HashSet::new() }
    }

    /// Gives weight 0 to the samples of `raw` that lie in an outlying patch of its `preprocessed` copy.
    pub fn apply(&mut self, raw: &mut Signal, preprocessed: &Signal, observer: Observer<'_>) {
        let shape = raw.shape;
        let size = shape.with_extents([0, 1, 2].map(|axis| self.size.extents()[axis].min(shape.extents()[axis])));
        let centres: Vec<f64> =
            patch_energies(preprocessed, size).into_iter().map(|energy| f64::from(energy > self.max_energy)).collect();
        if !centres.contains(&1.0) {
            return;
        }
        // A sum over the patch counts the outlying centres that are near each position.
        let counts = patch_energies(&Signal::new("", Medium::Array, shape, centres), size);
        let weights: Vec<f64> = raw
            .weights()
            .zip(counts.iter().cycle())
            .map(|(weight, &count)| if count > 0.5 { 0.0 } else { weight })
            .collect();
        raw.samples
            .iter_mut()
            .zip(&weights)
            .filter(|(_, weight)| **weight == 0.0)
            .for_each(|(sample, _)| *sample = 0.0);
        raw.mask = Some(weights);

        let layers = counts.chunks_exact(shape.volume() / shape.sizes()[0]);
        let is_rejected: Vec<bool> = layers.map(|layer| layer.iter().any(|&count| count > 0.5)).collect();
        let unit = ["samples", "rows", "frames"][shape.axes() - 1];
        let mut end = 0;
        for run in is_rejected.chunk_by(|a, b| a == b) {
            end += run.len();
            let text = format!("rejected an outlier in {}, {unit} {} to {}", raw.name, end - run.len(), end - 1);
            if run[0] && self.listed.len() <= MAX_LISTED && self.listed.insert(text.clone()) {
                let is_last = self.listed.len() > MAX_LISTED;
                observer(Event::Note(if is_last {
                    "further outliers are rejected, but not listed".into()
                } else {
                    text.into()
                }));
            }
        }
    }
}
