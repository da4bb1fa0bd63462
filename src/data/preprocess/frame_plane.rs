//! The unit that preprocessing works on.

use dcsc_base::Shape;

/// The weight of the smooth value that replaces a missing sample. The value matters only where a hole is wider than the
/// blur.
const FILLED_WEIGHT: f64 = 1e-6;

/// One channel of one frame, with a constant offset subtracted.
pub struct FramePlane<'a> {
    pub shape: Shape,
    pub samples: &'a [f64],
    pub weights: Option<&'a [f64]>,
}

impl FramePlane<'_> {
    /// Returns `blur` unchanged if there is no mask. With a mask w, returns the function blur(w·x) / blur(w).
    pub fn masked_blur(&self, blur: impl Fn(Vec<f64>) -> Vec<f64>) -> impl Fn(Vec<f64>) -> Vec<f64> {
        let weights =
            self.weights.map(|weights| weights.iter().map(|weight| weight.max(FILLED_WEIGHT)).collect::<Vec<_>>());
        let totals = weights.clone().map(&blur);
        move |mut values| {
            values.iter_mut().zip(weights.iter().flatten()).for_each(|(value, weight)| *value *= weight);
            let mut values = blur(values);
            values.iter_mut().zip(totals.iter().flatten()).for_each(|(value, total)| *value /= total);
            values
        }
    }

    pub fn weight(&self, position: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[position])
    }
}
