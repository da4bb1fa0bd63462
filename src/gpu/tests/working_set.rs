//! Checks the working set's plans, and compares its results with the f64 path.

use dcsc_base::Precision;
use dcsc_core::backend::{CodingStep, FilterVector, SampleVector};
use dcsc_core::model::{Code, Coder, DictionaryShape, ExampleSizes, Penalty, ProblemSpec, WeightLayout, shapes};
use dcsc_core::solver::initial_filters;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::super::working_set::WorkingSetPlan;
use super::*;
use crate::coders::total_bytes;
use crate::verify::{TestProblem, masked, noise, relative_error};

const TINY_LIMITS: DeviceLimits = DeviceLimits { binding_bytes: 2400, max_groups: 7, ..DEFAULT_LIMITS };

/// What a backend holds at the optimum.
#[derive(PartialEq)]
struct Solution {
    objective: f64,
    residual: Vec<f64>,
    gradient: Vec<f64>,
    codes: Vec<Vec<Code>>,
}

/// Codes until the objective no longer changes.
fn solve(problem: &TestProblem, penalty: Penalty, device: &Device, coder: Coder) -> Solution {
    let mut backend = problem.backend(device, coder).unwrap();
    backend.write_filters(FilterVector::Dictionary, &initial_filters::gaussian(problem.spec.dictionary, 100));
    backend.use_dictionary();
    let relaxation = backend.schedule_params().relaxation;
    let mut objectives = vec![f64::INFINITY; 3];
    while objectives.len() < 6
        || (objectives[objectives.len() - 4] / objectives[objectives.len() - 1] - 1.0).abs() > 3e-7
    {
        assert!(objectives.len() < 500, "{coder} did not converge");
        backend.improve_codes(CodingStep { iterations: 16, penalty, rho: 0.5, relaxation, momentum: 0.0 });
        backend.commit_codes();
        let stats = backend.code_stats().unwrap();
        let sums = [stats.multipliers, stats.energy].map(|values| values.iter().sum());
        objectives.push(stats.data_term + penalty.value_from_sums(sums[0], sums[1]));
    }
    backend.correlate_codes(SampleVector::Data, FilterVector::Product);
    Solution {
        objective: objectives[objectives.len() - 1],
        residual: backend.read_residual().unwrap().concat(),
        gradient: backend.read_filters(FilterVector::Product).unwrap(),
        codes: backend.read_codes().unwrap(),
    }
}

fn assert_agrees_with_f64(problem: &TestProblem, penalty: Penalty, device: &Device) -> Solution {
    let found = solve(problem, penalty, device, Coder::WorkingSet);
    let expected = solve(problem, penalty, &Device::cpu(Precision::F64), Coder::Admm);
    let case = format!("{:?}, {:?}", problem.spec.dictionary, shapes(&problem.signals));
    assert!((found.objective / expected.objective - 1.0).abs() < 1e-5, "{case}: {}", found.objective);
    assert!(relative_error(&found.residual, &expected.residual) < 5e-3, "{case}");
    // Filters of a few taps can be so alike that the codes are not unique.
    assert!(
        problem.spec.dictionary.taps() <= 8 || relative_error(&found.gradient, &expected.gradient) < 2e-2,
        "{case}"
    );
    found
}

/// A device whose kernels are planned for subgroups of this size, whatever size they get.
fn planned_for(subgroup_size: Option<usize>) -> Device {
    let mut device = device();
    context(&mut device).limits.subgroup_size = subgroup_size;
    device
}

fn plan(problem: &TestProblem, limits: DeviceLimits) -> WorkingSetPlan {
    WorkingSetPlan::new(&problem.spec, &shapes(&problem.signals), limits).unwrap()
}

#[test]
fn random_shapes_agree_with_the_f64_path() {
    let devices = [device(), planned_for(None), planned_for(Some(4)), planned_for(Some(64))];
    for seed in 0..10 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let axes = 1 + seed as usize % 3;
        let max_size = [300, 24, 7][axes - 1];
        let size: Vec<usize> = (0..axes).map(|_| random.random_range(1..=max_size / 2)).collect();
        let mut shape = || size.iter().map(|&taps| random.random_range(taps..=max_size)).collect::<Vec<_>>();
        let signals = noise(&[&shape(), &shape()], 1 + seed as usize % 5, seed);
        let problem = TestProblem::new(signals, [1, 3, 9, 17, 40, 70][random.random_range(0..6)], &size);
        assert_agrees_with_f64(&problem, Penalty::l1(1.5), &devices[seed as usize % devices.len()]);
    }
}

#[test]
fn filters_that_are_larger_than_a_tile_or_than_workgroup_memory_agree_with_the_f64_path() {
    let mut device = device();
    context(&mut device).limits.workgroup_bytes = 2048;
    let cases: [(&[usize], &[usize]); 2] = [(&[1500], &[700]), (&[48, 50], &[21, 19])];
    for (sizes, size) in cases {
        let problem = TestProblem::new(noise(&[sizes], 1, 1), 2, size);
        let tile = plan(&problem, context(&mut device).limits).lists.shape;
        assert!(tile.positions() < shape(size).volume() && tile.pitch().is_none());
        assert_agrees_with_f64(&problem, Penalty::l1(2.0), &device);
    }
}

#[test]
fn a_scan_of_very_many_channels_leaves_none_out() {
    let mut problem = TestProblem::new(noise(&[&[200]], 1024, 1), 4, &[4]);
    problem.spec =
        ProblemSpec { total_positions: 1 << 17, all_shapes: vec![shape(&[4096])], learns: false, ..problem.spec };
    let [found, expected] = [device(), Device::cpu(Precision::F32)].map(|device| {
        let mut backend = problem.backend(&device, Coder::WorkingSet).unwrap();
        backend.write_filters(FilterVector::Dictionary, &initial_filters::gaussian(problem.spec.dictionary, 0));
        backend.use_dictionary();
        backend.largest_correlation().unwrap()
    });
    assert!((found / expected - 1.0).abs() < 1e-4, "{found} {expected}");
}

#[test]
fn a_rough_scan_proposes_the_same_codes_whatever_other_signals_there_are() {
    let mut device = device();
    context(&mut device).limits.has_byte_dots = true;
    let mut signals = noise(&[&[20, 18][..]; 2], 1, 1);
    signals[0].samples.iter_mut().for_each(|sample| *sample *= 50.0);
    let whole = TestProblem::new(signals, 3, &[6, 6]);
    let part = TestProblem { signals: whole.signals[1..].to_vec(), ..whole.clone() };
    let [together, alone] = [whole, part].map(|problem| {
        let mut backend = problem.backend(&device, Coder::WorkingSet).unwrap();
        backend.write_filters(FilterVector::Dictionary, &initial_filters::gaussian(problem.spec.dictionary, 0));
        backend.use_dictionary();
        backend.improve_codes(CodingStep::new(4, 1.0, 1.0, 1.0));
        backend.read_codes().unwrap().pop().unwrap()
    });
    assert!(together == alone && !alone.is_empty());
}

#[test]
fn the_lists_grow_for_dense_codes_and_the_result_repeats_bit_for_bit() {
    let mut problem = TestProblem::new(noise(&[&[18, 20]], 1, 1), 9, &[3, 4]).with_weights(WeightLayout::PerCode);
    let penalty = Penalty { l2_weight: 2.0, ..Penalty::l1(0.02) };
    problem.spec.requirements.penalty = penalty;
    let mut device = device();
    let lists = plan(&problem, context(&mut device).limits).lists;
    let found = assert_agrees_with_f64(&problem, penalty, &device);
    assert!(found.codes[0].len() > lists.capacity * lists.tile_count());
    assert!(found == solve(&problem, penalty, &device, Coder::WorkingSet));
}

#[test]
fn signals_that_are_cut_into_bands_agree_with_the_f64_path() {
    let mut device = device();
    let limits = &mut context(&mut device).limits;
    *limits = DeviceLimits { subgroup_size: limits.subgroup_size, ..TINY_LIMITS };
    let cases: [([&[usize]; 3], &[usize]); 3] = [
        ([&[31, 13], &[5, 6], &[7, 5]], &[4, 3]),
        ([&[50], &[701], &[41]], &[9]),
        ([&[17, 4, 5], &[3, 3, 3], &[4, 4, 4]], &[2, 2, 3]),
    ];
    for (sizes, size) in cases {
        let problem = TestProblem::new(masked(noise(&sizes, 3, 2)), 5, size).with_weights(WeightLayout::PerCode);
        assert!(plan(&problem, TINY_LIMITS).batches.iter().filter(|batch| batch.layout.overlap.is_some()).count() > 1);
        assert_agrees_with_f64(&problem, Penalty { non_negative_codes: true, ..Penalty::l1(0.5) }, &device);
    }
}

#[test]
fn each_example_of_a_batch_gets_the_codes_that_it_would_get_alone() {
    let mut signals = noise(&[&[20, 18][..]; 4], 1, 1);
    // The weakest example has no codes, and the strongest takes the most iterations.
    for (signal, gain) in signals.iter_mut().zip([1.0, 0.01, 6.0, 2.0]) {
        signal.samples.iter_mut().for_each(|sample| *sample *= gain);
    }
    let filters = crate::Array::new(&[3, 1, 4, 5], noise(&[&[60]], 1, 2).remove(0).samples).unwrap();
    let dictionary = crate::Dictionary::from_array(filters).unwrap();
    let options = crate::SolveOptions { beta: Some(crate::Beta::Value(4.0)), ..Default::default() };
    let encode = |signals: &[crate::Signal]| {
        let encoded = crate::job::Encoder::default().encode_on(
            Some(device()),
            signals.to_vec().into(),
            &dictionary,
            &options,
            true,
            &mut |_| {},
        );
        encoded.unwrap().codes.examples().iter().map(|maps| maps.codes().to_vec()).collect::<Vec<_>>()
    };
    let together = encode(&signals);
    assert!(together[1].is_empty() && together[2].len() > together[0].len() && !together[0].is_empty());
    assert!(together == signals.chunks(1).flat_map(encode).collect::<Vec<_>>());
}

fn plan_for_pictures(pictures: &[Shape], channels: usize, filters: usize) -> WorkingSetPlan {
    let dictionary = DictionaryShape { filters, channels, filter_size: shape(&[11, 11]) };
    WorkingSetPlan::new(&ProblemSpec::new(dictionary, ExampleSizes::of_shapes(pictures)), pictures, DEFAULT_LIMITS)
        .unwrap()
}

#[test]
fn grey_pictures_take_at_most_128_bytes_for_each_position() {
    let plan = plan_for_pictures(&[shape(&[400, 400]); 10], 1, 49);
    assert!(total_bytes(&plan.buffers) <= 128.0 * 1.6e6);
}

#[test]
fn a_colour_picture_of_12_megapixels_fits_in_2_gb_and_in_the_default_limits() {
    let plan = plan_for_pictures(&[shape(&[3000, 4000])], 3, 100);
    assert!(total_bytes(&plan.buffers) < 2e9 && plan.buffers.too_large(DEFAULT_LIMITS).is_none());
}
