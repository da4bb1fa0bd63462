//! Small seeded problems for `verify`, `bench` and the tests.

use dcsc_base::{Medium, Result, Shape, Signal};
use dcsc_core::backend::{BackendSource, ResidentBackend};
use dcsc_core::model::{CodeWeights, Coder, Problem, ProblemSpec, Schedule, WeightLayout};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::coders::{BackendBuilder, Device, usable_coders};

/// A problem that owns its data.
#[derive(Clone)]
pub struct TestProblem {
    pub spec: ProblemSpec,
    pub signals: Vec<Signal>,
    pub weights: CodeWeights,
}

impl TestProblem {
    pub fn new(signals: Vec<Signal>, filters: usize, filter_size: &[usize]) -> Self {
        let spec = ProblemSpec::of_signals(&signals, filters, Shape::new(filter_size).expect("the sizes are above 0"));
        Self { spec, signals, weights: CodeWeights::Uniform }
    }

    pub fn with_schedule(mut self, schedule: Schedule) -> Self {
        self.spec.requirements.schedule = schedule;
        self
    }

    pub fn with_groups(mut self) -> Self {
        self.spec.requirements.penalty.group_weight = 1.0;
        self
    }

    /// Gives the problem random ℓ1 weights from ½ to 2.
    pub fn with_weights(self, layout: WeightLayout) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        self.with_weights_from(layout, || random.random_range(0.5..2.0))
    }

    /// Gives the problem ℓ1 weights that are all 1, so that it takes the kernels for this layout.
    pub fn with_unit_weights(self, layout: WeightLayout) -> Self {
        self.with_weights_from(layout, || 1.0)
    }

    fn with_weights_from(mut self, layout: WeightLayout, mut next: impl FnMut() -> f32) -> Self {
        let mut draw = |count: usize| (0..count).map(|_| next()).collect::<Vec<f32>>().into();
        let filters = self.spec.dictionary.filters;
        self.weights = match layout {
            WeightLayout::Uniform => CodeWeights::Uniform,
            WeightLayout::PerFilter => CodeWeights::PerFilter(draw(filters)),
            WeightLayout::PerCode => {
                CodeWeights::PerCode(self.signals.iter().map(|signal| draw(filters * signal.shape.volume())).collect())
            }
        };
        self.spec.weights = layout;
        self
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem { spec: &self.spec, signals: &self.signals, weights: &self.weights }
    }

    /// A backend of this `coder` that has loaded the problem.
    pub fn backend(&self, device: &Device, coder: Coder) -> Result<Box<dyn ResidentBackend>> {
        let factory = usable_coders(coder, &self.spec.requirements, device.processor())?[0];
        BackendBuilder { factory, device: device.clone() }.build(self.problem())
    }
}

/// Gaussian signals of these shapes.
pub fn noise(shapes: &[&[usize]], channels: usize, seed: u64) -> Vec<Signal> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let signal = |sizes: &&[usize]| {
        let shape = Shape::new(sizes).expect("the sizes are above 0");
        let samples = (0..channels * shape.volume()).map(|_| random.sample(StandardNormal)).collect();
        Signal::new("noise", Medium::Array, shape, samples)
    };
    shapes.iter().map(signal).collect()
}

/// Gives about a third of the samples the weight 0, and another third the weight ½.
pub fn masked(signals: Vec<Signal>) -> Vec<Signal> {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mask = |signal: Signal| {
        let weights = signal.samples.iter().map(|_| f64::from(random.random_range(0..3)) / 2.0).collect();
        signal.masked(weights).expect("some weights are above 0")
    };
    signals.into_iter().map(mask).collect()
}
