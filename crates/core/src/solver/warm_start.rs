//! A coder's state, reconstructed from codes alone.

use dcsc_base::Signal;
use rayon::prelude::*;

use crate::model::{Code, CoderState, Dictionary, Problem};

/// The state that these codes would have if they were optimal.
///
/// At the optimum the codes do not change, λ = w²(Dz − x), and v = λ + Dz/σ. If `lambda` is not empty, it is used in
/// place of that estimate.
pub fn state_from_codes(
    problem: Problem<'_>,
    dictionary: &Dictionary,
    codes: &[Vec<Code>],
    mut lambda: Vec<f64>,
) -> CoderState {
    let synthesize = |(signal, codes): (&Signal, &Vec<Code>)| {
        let mut samples = dictionary.synthesize(signal.shape, codes);
        // The last joined channels may have no codes.
        samples.resize(signal.samples.len(), 0.0);
        samples
    };
    let reconstructions: Vec<Vec<f64>> = problem.signals.par_iter().zip(codes).map(synthesize).collect();
    let reconstruction = || reconstructions.iter().flatten();
    if lambda.is_empty() {
        let samples = problem.signals.iter().flat_map(|signal| signal.samples.iter().zip(signal.weights()));
        let bound = problem.spec.requirements.components.bound();
        lambda.extend(reconstruction().zip(samples).map(|(dz, (x, w))| (w * w * (dz - x)).clamp(-bound, bound)));
    }
    let mut split = Vec::new();
    if problem.spec.is_masked() {
        let sigma = problem.spec.sigma();
        split.extend(reconstruction().zip(&lambda).map(|(dz, lambda)| lambda + dz / sigma));
    }
    CoderState { earlier: codes.to_vec(), lambda, split, gamma: Vec::new() }
}
