//! Small seeded problems for `verify`, `bench` and the tests.

use dcsc_base::{Baseline, Medium, Result, Shape, Signal};
use dcsc_core::backend::{BackendSource, ResidentBackend};
use dcsc_core::model::{
    Blocks, CodeWeights, Coder, ComponentWeights, Penalty, Problem, ProblemSpec, Requirements, Schedule, WeightLayout,
    real_filters,
};
use dcsc_core::solver::initial_filters;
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

    /// Gives the problem the blocks and the kinds of components that `model` has. For complex codes, the channels and the
    /// filters must be even in number. Call it before any weights are added.
    pub fn with_wider_model(mut self, model: &Requirements) -> Self {
        let Penalty { blocks, joint_weight, .. } = model.penalty;
        let own = &mut self.spec.requirements;
        own.penalty.blocks =
            Blocks::new(self.spec.dictionary.filters / blocks.parts, blocks.is_complex(), blocks.joined);
        own.penalty.joint_weight = f64::from(joint_weight > 0.0);
        own.components = ComponentWeights {
            background_weight: 3.0 * f64::from(model.components.has_background()),
            outlier_weight: 1.5 * f64::from(model.components.has_outliers()),
        };
        for signal in &mut self.signals {
            signal.storage.is_complex = blocks.is_complex();
            if let Some(mask) = signal.mask.take() {
                *signal = signal.clone().masked(mask).expect("some weights are above 0");
            }
            let differences = |plane: &[f64]| {
                Vec::from_iter((0..plane.len()).map(|at| 0.02 * (plane[(at + 1) % plane.len()] - plane[at])))
            };
            let baseline = Baseline { curvature: signal.planes().flat_map(differences).collect(), roughness: 100.0 };
            signal.baseline = model.components.has_background().then(|| baseline.into());
        }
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
        let parts = self.spec.blocks().parts;
        let filters = filters / parts;
        let weights = match layout {
            WeightLayout::Uniform => CodeWeights::Uniform,
            WeightLayout::PerFilter => CodeWeights::PerFilter(draw(filters)),
            WeightLayout::PerCode => {
                CodeWeights::PerCode(self.signals.iter().map(|signal| draw(filters * signal.shape.volume())).collect())
            }
        };
        self.weights = if parts == 2 { weights.for_both_parts(filters) } else { weights };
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

/// Gaussian filters of norm 1, in the real form that a backend takes.
pub fn test_filters(spec: &ProblemSpec) -> Vec<f64> {
    let filters = initial_filters::gaussian(spec.learned_dictionary(), 2);
    match spec.blocks().is_complex() {
        true => real_filters(&filters, spec.dictionary.taps(), spec.dictionary.filter_size.volume()),
        false => filters,
    }
}

/// The ℓ1 and the joint penalty, with weights that add up to `total`.
pub fn test_penalty(spec: &ProblemSpec, total: f64) -> Penalty {
    let Penalty { blocks, joint_weight, .. } = spec.requirements.penalty;
    let joint_weight = if joint_weight > 0.0 { 0.4 * total } else { 0.0 };
    Penalty { blocks, joint_weight, ..Penalty::l1(total - joint_weight) }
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
