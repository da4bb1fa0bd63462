//! Tests of the preprocessing methods against their definitions.

use super::*;
use crate::verify::{noise, relative_error};

fn processed(preprocessing: Preprocessing, signal: &Signal) -> Vec<f64> {
    let mut signal = signal.clone();
    apply(preprocessing, &mut signal);
    signal.samples
}

#[test]
fn contrast_follows_its_definition() {
    let height = 9;
    let width = 15;
    let signal = noise(&[&[height, width]], 1, 1).remove(0);
    let mirror =
        |position: isize, size: usize| (size as isize - 1 - (size as isize - 1 - position.abs()).abs()) as usize;
    let blur = |position: usize, power: i32| {
        let mut sum = 0.0;
        let mut total = 0.0;
        for (dy, dx) in (-6..=6).flat_map(|dy| (-6..=6).map(move |dx| (dy, dx))) {
            let weight = (-((dy * dy + dx * dx) as f64) / (2.0 * 4.773 * 4.773)).exp();
            let y = mirror((position / width) as isize + dy, height);
            let x = mirror((position % width) as isize + dx, width);
            sum += weight * signal.samples[y * width + x].powi(power);
            total += weight;
        }
        sum / total
    };
    let deviation = |position: usize| (blur(position, 2) - blur(position, 1).powi(2)).sqrt();
    let mut sorted: Vec<f64> = (0..height * width).map(deviation).collect();
    sorted.sort_by(f64::total_cmp);
    let scaled = |position: usize| {
        (signal.samples[position] - blur(position, 1)) / deviation(position).max(sorted[sorted.len() / 2])
    };
    let mean = (0..sorted.len()).map(scaled).sum::<f64>() / sorted.len() as f64;
    let expected: Vec<f64> = (0..sorted.len()).map(|position| scaled(position) - mean).collect();
    assert!(relative_error(&processed(Preprocessing::Contrast, &signal), &expected) < 1e-12);
}

#[test]
fn the_low_pass_solves_tikhonovs_equation() {
    // x − low = −w·Laplacian(low), away from the border.
    let width = 17;
    let signal = noise(&[&[12, 17]], 1, 2).remove(0);
    let high = processed(Preprocessing::Highpass { weight: 5.0 }, &signal);
    let low = |position: usize| signal.samples[position] - high[position];
    for position in (1..11).flat_map(|y| (1..16).map(move |x| y * width + x)) {
        let negative_laplacian =
            4.0 * low(position) - low(position - 1) - low(position + 1) - low(position - width) - low(position + width);
        assert!((high[position] - 5.0 * negative_laplacian).abs() < 1e-12);
    }
}

#[test]
fn frames_and_channels_are_processed_independently() {
    let clip = noise(&[&[3, 8, 9]], 2, 3).remove(0);
    let frame = noise(&[&[8, 9]], 1, 3).remove(0);
    for preprocessing in METHODS {
        let last = frame.with_samples(clip.samples[5 * 72..].to_vec());
        assert_eq!(processed(preprocessing, &clip)[5 * 72..], processed(preprocessing, &last));
    }
}

const METHODS: [Preprocessing; 2] = [Preprocessing::Contrast, Preprocessing::Highpass { weight: 5.0 }];

#[test]
fn undoing_preprocessing_restores_the_input() {
    for (preprocessing, input) in
        METHODS.into_iter().zip([noise(&[&[2, 9, 8]], 2, 1), crate::verify::masked(noise(&[&[30]], 1, 2))])
    {
        let mut signal = input[0].clone();
        apply(preprocessing, &mut signal).undo(&mut signal.samples);
        assert!(
            relative_error(&signal.weighted().collect::<Vec<_>>(), &input[0].weighted().collect::<Vec<_>>()) < 1e-12
        );
    }
}

#[test]
fn a_hole_wider_than_the_blur_does_not_darken_the_background() {
    let signal = noise(&[&[70, 70]], 1, 1).remove(0);
    let signal = signal.with_samples(signal.samples.iter().map(|sample| 5.0 + 0.1 * sample).collect());
    let weights = (0..4900)
        .map(|position| f64::from(!(10..60).contains(&(position / 70)) || !(10..60).contains(&(position % 70))));
    let signal = signal.masked(weights.collect()).unwrap();
    for preprocessing in METHODS {
        assert!(
            apply(preprocessing, &mut signal.clone())
                .background
                .iter()
                .all(|background| (background - 5.0).abs() < 0.4)
        );
    }
}
