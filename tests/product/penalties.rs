//! Checks masks and penalties against other implementations' optima and against the optimality conditions.

use dcsc_gpu::{Encoded, L1Weights, Schedule, SolveOptions};
use ndarray::{ArrayD, Axis, Dimension};

use crate::shared::{self, load, value};
use crate::support::*;

/// A reference implementation of the objective. `weights` has the codes' shape, and `mask` the signals'.
#[derive(Clone)]
struct Model {
    x: ArrayD<f64>,
    filters: ArrayD<f64>,
    mask: ArrayD<f64>,
    weights: ArrayD<f64>,
    /// The weights in the shape that is passed to `encode`, if there are any.
    given_weights: Option<ArrayD<f64>>,
    non_negative: bool,
    l2: f64,
    group: f64,
}

const BETA: f64 = 0.5;

impl Model {
    fn plain(x: ArrayD<f64>, filters: ArrayD<f64>) -> Self {
        let weights = ArrayD::ones([&[x.shape()[0], filters.shape()[0]], &x.shape()[2..]].concat());
        Self {
            mask: ArrayD::ones(x.shape()),
            x,
            filters,
            weights,
            given_weights: None,
            non_negative: false,
            l2: 0.0,
            group: 0.0,
        }
    }

    fn weighted(&self, given: ArrayD<f64>) -> Self {
        let per_filter = |at: ndarray::IxDyn| given[[at[1]]];
        let weights = if given.ndim() == 1 {
            ArrayD::from_shape_fn(self.weights.shape(), per_filter)
        } else {
            &self.weights * &given
        };
        Self { weights, given_weights: Some(given), ..self.clone() }
    }

    /// Returns `None` if the device's coder does not support this model.
    fn encode(&self, device: Device, change: impl FnOnce(&mut SolveOptions)) -> Option<Encoded> {
        let mut options = device.options(BETA);
        options.l1_weights =
            self.given_weights.as_ref().map(|given| L1Weights::from_array("weights", given.view()).unwrap());
        options.non_negative_codes = Some(self.non_negative);
        options.l2_weight = Some(self.l2);
        options.group_weight = Some(self.group);
        change(&mut options);
        let encode =
            || dcsc_gpu::encode(masked(&self.x, &self.mask), &dictionary(&self.filters), &options, &mut |_| {});
        (!device.is_working_set() || self.group == 0.0).then(|| encode().unwrap())
    }

    fn objective(&self, z: &ArrayD<f64>) -> f64 {
        assert!(!self.non_negative || z.iter().all(|&value| value >= 0.0));
        0.5 * norm(&(&self.mask * (&self.x - reconstruct(&self.filters, z)))).powi(2)
            + BETA * (&self.weights * z.abs()).sum()
            + 0.5 * self.l2 * norm(z).powi(2)
            + self.group * z.pow2().sum_axis(Axis(1)).sqrt().sum()
    }

    /// How far a proximal gradient step of length 1 moves the codes. The distance is 0 only at the optimum.
    fn violation(&self, z: &ArrayD<f64>) -> f64 {
        let residual = self.mask.pow2() * (&self.x - reconstruct(&self.filters, z));
        let mut next = z.clone();
        for (code, value) in next.indexed_iter_mut() {
            for_each_tap(code.slice(), self.filters.shape(), z.shape(), |tap, sample| {
                *value += self.filters[tap] * residual[sample]
            });
            let size = if self.non_negative { *value } else { value.abs() };
            *value = (size - BETA * self.weights[&code]).max(0.0) * value.signum();
        }
        let lengths = next.pow2().sum_axis(Axis(1)).sqrt().insert_axis(Axis(1));
        norm(&(next * lengths.mapv(|length| (1.0 - self.group / length).max(0.0)) / (1.0 + self.l2) - z)) / norm(z)
    }
}

#[test]
fn each_penalty_reaches_the_oracles_optimum() {
    assert_each_penalty_reaches_the_optimum(&[Device::WorkingSet, Device::Cpu, Device::Cpu64, Device::Vulkan]);
}

pub fn assert_each_penalty_reaches_the_optimum(devices: &[Device]) {
    let Some(case) = shared::data("oracle/grey") else { return };
    let plain = Model::plain(load(case.join("signals.npy")), load(case.join("filters.npy")));
    assert_eq!(value(&case, "beta"), BETA);
    let models = [
        ("masked", Model { mask: load(case.join("mask.npy")), ..plain.clone() }),
        ("non_negative", Model { non_negative: true, ..plain.clone() }),
        ("weighted", plain.weighted(load(case.join("l1_weights.npy")))),
        ("l2", Model { l2: value(&case, "l2"), ..plain.clone() }),
        ("group", Model { group: value(&case, "group"), ..plain.clone() }),
    ];
    for ((name, model), device) in models.iter().flat_map(|model| devices.iter().map(move |&device| (model, device))) {
        let Some(encoded) = model.encode(device, |options| options.tolerance = 1e-5) else { continue };
        let found = model.objective(&dense(&encoded.codes));
        let optimum = value(&case, &format!("optimum_{name}"));
        assert!((-1e-8..1e-5).contains(&(found / optimum - 1.0)), "{name} {device:?}: {found} for {optimum}");
        let early = model.encode(device, |options| options.max_iterations = Some(8)).unwrap().report;
        assert!(early.objective - early.duality_gap.unwrap() <= optimum, "{name} {device:?}");
    }
}

#[test]
fn combined_penalties_meet_the_optimality_conditions() {
    for (signals, filters) in
        [(&[2, 1, 61][..], &[5, 1, 6][..]), (&[2, 3, 9, 17], &[5, 3, 3, 4]), (&[1, 2, 4, 6, 7], &[3, 2, 2, 3, 3])]
    {
        let mask = noise(signals, 3).mapv(|value| (value + 0.7).clamp(0.0, 1.0));
        let masked = Model { mask, ..Model::plain(noise(signals, 1), unit_filters(noise(filters, 2))) };
        let weights = |shape: &[usize]| noise(shape, 4).mapv(|value| 0.3 + value.abs());
        let models = [
            Model { l2: 0.3, non_negative: true, ..masked.weighted(weights(&filters[..1])) },
            masked.weighted(weights(masked.weights.shape())),
            Model { l2: 0.1, group: 0.2, non_negative: true, ..masked.weighted(weights(&masked.weights.shape()[1..])) },
            masked.clone(),
        ];
        for ((index, model), device) in
            models.iter().enumerate().flat_map(|model| DEVICES.map(|device| (model, device)))
        {
            let fixed_iterations =
                |options: &mut SolveOptions| (options.tolerance, options.max_iterations) = (0.0, Some(300));
            let Some(Encoded { codes, report, .. }) = model.encode(device, fixed_iterations) else { continue };
            let z = dense(&codes);
            let case = format!("{signals:?} {index} {device:?}");
            assert!(model.violation(&z) < 1e-3, "{case}: {}", model.violation(&z));
            assert!((report.objective / model.objective(&z) - 1.0).abs() < 1e-5, "{case}");
            assert!((report.l1_norm / z.abs().sum() - 1.0).abs() < 1e-9, "{case}");
            assert!(report.duality_gap.unwrap() < 5e-3 * report.objective, "{case}: {:?}", report.duality_gap);
        }
    }
}

#[test]
fn the_paper_schedule_learns_under_a_mask() {
    let x = noise(&[2, 1, 12, 11], 1);
    let mask = noise(&[2, 1, 12, 11], 2).mapv(|value| f64::from(value > -0.5));
    for device in [Device::Cpu, Device::Vulkan] {
        let mut options = dcsc_gpu::LearnOptions::default();
        options.solve = device.options(BETA);
        options.filters = Some(3);
        options.filter_size = "3".parse().ok();
        options.solve.schedule = Schedule::Paper;
        options.solve.max_iterations = Some(3);
        let learned = dcsc_gpu::learn(masked(&x, &mask), &options, &mut |_| {}).unwrap();
        let model = Model { mask: mask.clone(), ..Model::plain(x.clone(), learned.dictionary.values()) };
        assert!((model.objective(&dense(&learned.codes)) / learned.report.objective - 1.0).abs() < 1e-4, "{device:?}");
        assert!(learned.report.history.windows(2).all(|pair| pair[1].objective < pair[0].objective), "{device:?}");
    }
}

#[test]
fn a_run_with_an_unpenalised_filter_converges() {
    let plain = Model::plain(noise(&[1, 1, 24, 24], 1), unit_filters(noise(&[4, 1, 5, 5], 2) + 0.5));
    for device in DEVICES {
        let unweighted_objective = plain.encode(device, |_| {}).unwrap().report.objective;
        for weight in [0.0, 1e-4] {
            let report = plain
                .weighted(ndarray::arr1(&[weight, 1.0, 1.0, 1.0]).into_dyn())
                .encode(device, |_| {})
                .unwrap()
                .report;
            assert!(
                report.objective < 0.05 * unweighted_objective && report.iterations < 5000,
                "{device:?} {weight}: {} {}",
                report.objective,
                report.iterations
            );
        }
    }
}
