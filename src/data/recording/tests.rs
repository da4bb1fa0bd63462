use std::f64::consts::TAU;

use dcsc_base::{Medium, Shape, Signal};
use dcsc_core::model::{Cleaning, norm};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::survey::{needs, relative_gain};
use super::*;
use crate::ranks::Ranks;

const LENGTH: usize = 12_000;
const RATE: f64 = 250.0;

fn noise(seed: u64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..LENGTH).map(|_| (0..12).map(|_| random.random::<f64>()).sum::<f64>() - 6.0).collect()
}

fn plus(samples: &[f64], term: impl Fn(usize) -> f64) -> Vec<f64> {
    samples.iter().enumerate().map(|(index, sample)| sample + term(index)).collect()
}

fn tone(hertz: f64, amplitude: f64) -> impl Fn(usize) -> f64 {
    move |index| amplitude * (TAU * hertz / RATE * index as f64 + 1.0).sin()
}

fn bumps(period: usize, height: f64) -> impl Fn(usize) -> f64 {
    move |index| height * (-(((index % period) as f64 - 12.0) / 2.0).powi(2)).exp()
}

fn recording(samples: Vec<f64>) -> [Signal; 1] {
    [Signal::new("x", Medium::Array, Shape::new(&[LENGTH]).unwrap(), samples)]
}

fn cleaner() -> Cleaner {
    Cleaner { taps: 32, sample_rate: RATE, masks_artefacts: true, ..Cleaner::default() }
}

#[test]
fn noise_rhythms_and_strong_events_are_left_alone() {
    for seed in 0..8 {
        let white = noise(seed);
        let rhythms = [10.0, 40.0, 100.0].map(|hertz| plus(&white, tone(hertz, 5.0)));
        // These events have harmonics at 50 and 60 Hz, are rare, and are huge.
        let events = [plus(&white, bumps(100, 30.0)), plus(&white, bumps(3000, 500.0))];
        for (case, samples) in rhythms.into_iter().chain(events).chain([white]).enumerate() {
            let mut signals = recording(samples.clone());
            assert_eq!(needs(&signals, &cleaner()), Cleaning::default(), "seed {seed}, case {case}");
            assert!(cleaner().clean(&mut signals)[0].background.is_empty(), "seed {seed}, case {case}");
            assert_eq!(signals[0].samples, samples);
        }
    }
}

#[test]
fn an_offset_a_drift_hum_and_an_artefact_are_removed_together_around_a_gap() {
    for seed in 0..4 {
        let clean = plus(&noise(seed), bumps(170, 20.0));
        let mut raw = plus(&clean, |at| 3e4 + tone(0.2, 30.0)(at) + tone(50.02, 10.0)(at) + tone(100.04, 3.0)(at));
        raw[7000..7012].iter_mut().zip(noise(seed + 9)).for_each(|(sample, burst)| *sample += 500.0 * burst);
        raw[3000..3300].fill(f64::NAN);
        let mut signals = recording(raw.clone());
        signals[0].mask_nan();
        let steps = needs(&signals, &cleaner());
        assert_eq!(steps, Cleaning { offset: true, drift: true, hum: vec![50.0, 100.0] });
        let removed = Cleaner { steps, ..cleaner() }.clean(&mut signals).remove(0);
        let [artefact] = &removed.artefacts[..] else { panic!("{:?}", removed.artefacts) };
        assert!(artefact.start <= 7000 && artefact.end >= 7012 && artefact.len() < 2 * 32, "{artefact:?}");
        let errors: Vec<f64> =
            signals[0].weighted().zip(signals[0].weights()).zip(&clean).map(|((x, w), clean)| x - w * clean).collect();
        // The disturbances were 22 times the noise. The fits take a little of the events and of the noise with them.
        assert!(norm(&errors) < 0.6 * (LENGTH as f64).sqrt(), "{}", norm(&errors));
        for index in (0..LENGTH).filter(|&index| signals[0].weight(index) > 0.0) {
            assert!((signals[0].samples[index] + removed.background[index] - raw[index]).abs() < 1e-8);
        }
    }
}

#[test]
fn a_single_strong_event_is_kept_if_a_filter_has_its_shape() {
    let samples = plus(&noise(0), |at| if (6000..6030).contains(&at) { bumps(6000, 200.0)(at) } else { 0.0 });
    assert_eq!(cleaner().clean(&mut recording(samples.clone()))[0].artefacts.len(), 1);
    let known = Cleaner { known_filters: [(0..32).map(bumps(32, 1.0)).collect()].into(), ..cleaner() };
    assert!(known.clean(&mut recording(samples))[0].artefacts.is_empty());
}

#[test]
fn the_band_pass_has_zero_phase_and_the_response_of_its_formula() {
    let cleaner = Cleaner { band: "5:40".parse().unwrap(), ..cleaner() };
    for hertz in [1.0, 5.0, 15.0, 40.0, 90.0] {
        let mut signals = recording(plus(&[1000.0; LENGTH], tone(hertz, 1.0)));
        cleaner.pass_band(&mut signals);
        let warped = |hertz: f64| (TAU / 2.0 * hertz / RATE).tan();
        let gain = 1.0 / (1.0 + (warped(5.0) / warped(hertz)).powi(4)) / (1.0 + (warped(hertz) / warped(40.0)).powi(4));
        assert!((500..LENGTH - 500).all(|at| (signals[0].samples[at] - tone(hertz, gain)(at)).abs() < 1e-6), "{hertz}");
    }
}

#[test]
fn only_live_channels_are_amplified() {
    let scaled = |samples: Vec<f64>, factor: f64| samples.into_iter().map(|x| x * factor).collect::<Vec<_>>();
    let live = |seed: u64, factor: f64| scaled(plus(&noise(seed), bumps(200, 20.0)), factor);
    let trigger = |height: f64| (0..LENGTH).map(|at| height * f64::from(at % 700 == 0)).collect::<Vec<_>>();
    let channels =
        [live(0, 1.0), live(1, 1e-6), scaled(noise(2), 1e-6), vec![3.0; LENGTH], trigger(1e-3), trigger(255.0)];
    let (scales, unit) = channel_scales(&recording(channels.concat()), 6, 1, &Ranks::default());
    assert_eq!(unit, Some(scales[0]));
    assert!((scales[1] / scales[0] / 1e-6 - 1.0).abs() < 0.1);
    assert_eq!(scales[2..], [scales[0], scales[0], scales[0], 255.0]);
    let alike = [live(0, 1.0), live(1, 0.5), scaled(noise(2), 1e-6), trigger(1.0)];
    assert_eq!(channel_scales(&recording(alike.concat()), 4, 1, &Ranks::default()).1, None);
}

#[test]
fn a_quiet_or_a_noisy_recording_has_no_other_gain() {
    let gains = [[1.0, 1.1], [4.0, 10.0], [1.2, 12.0], [0.1, 1.0], [20.0, 300.0], [0.0, 0.0]];
    assert_eq!(gains.map(|levels| relative_gain(levels, [1.0, 10.0], 1.5)), [1.0, 1.0, 1.0, 0.1, 20.0, 1.0]);
}

#[test]
fn the_offset_of_a_rhythm_does_not_depend_on_its_period() {
    let cleaner = Cleaner { steps: Cleaning { offset: true, ..Cleaning::default() }, taps: 80, ..cleaner() };
    for period in 2..12 {
        let mut signals = recording(plus(&noise(0), |at| 100.0 + tone(RATE / f64::from(period), 1.0)(at)));
        let background = cleaner.clean(&mut signals).remove(0).background;
        assert!(background.iter().all(|level| (level - 100.0).abs() < 0.4), "{period}");
    }
}
