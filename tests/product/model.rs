//! Tests that a dictionary's model carries over to later jobs, unless an option overrides it.

use dcsc_gpu::{Boundary, LearnOptions, Preprocessing, Report, SolveOptions, Start};

use crate::support::*;

#[test]
fn the_library_inherits_every_part_and_each_can_be_overridden() {
    let x = signals(&noise(&[2, 2, 60], 1));
    let mut options = LearnOptions::default();
    options.solve = Device::Cpu.options(0.5);
    (options.filters, options.filter_size, options.scale_channels) = (Some(3), dcsc_gpu::Shape::new(&[5]), true);
    options.solve.preprocessing = Some(Preprocessing::Demean);
    options.solve.boundary = Some(Boundary::Masked);
    options.solve.non_negative_codes = Some(true);
    (options.solve.l2_weight, options.solve.group_weight) = (Some(0.3), Some(0.1));
    let learned = dcsc_gpu::learn(x.clone(), &options, &mut |_| {}).unwrap();
    let model = &learned.report.model;
    let encode =
        |options: &SolveOptions| dcsc_gpu::encode(x.clone(), &learned.dictionary, options, &mut |_| {}).unwrap();

    let encoded = encode(&SolveOptions::default());
    assert_eq!((encoded.codes.model(), &encoded.report.model), (model, model));
    assert!((encoded.report.objective / learned.report.objective - 1.0).abs() < 5e-3);
    assert!(dense(&encoded.codes).iter().all(|&code| code >= 0.0));

    let mut plain = SolveOptions::default();
    (plain.boundary, plain.non_negative_codes) = (Some(Boundary::Circular), Some(false));
    (plain.l2_weight, plain.group_weight) = (Some(0.0), Some(0.0));
    let Report { objective, data_term, l1_norm, .. } = encode(&plain).report;
    assert!((objective / (data_term + 0.5 * l1_norm) - 1.0).abs() < 1e-6);
    let maps = dense(&encode(&plain).codes);
    assert!(maps.shape()[2] == 60 && maps.iter().any(|&code| code < 0.0));

    let mut again = LearnOptions::default();
    again.start = Some(Start::Dictionary(learned.dictionary.clone()));
    assert_eq!(&dcsc_gpu::learn(x, &again, &mut |_| {}).unwrap().report.model, model);
}

#[test]
fn the_command_inherits_the_weights_of_the_filters_and_says_so() {
    let folder = Folder::new();
    save(folder.path("x.npy"), &noise(&[200], 1));
    save_as(folder.path("w.npy"), &[2], [1.0, 2.0].into_iter());
    let learned = folder.json("learn x.npy -k 2 --filter-size 5 --l1-weights w.npy --non-negative-codes -o d.npz");
    assert_eq!(learned["model"]["l1_weights"], serde_json::json!([1.0, 2.0]));
    assert_eq!(folder.json("encode x.npy -d d.npz")["model"], learned["model"]);
    assert!(folder.run("encode x.npy -d d.npz").stderr.contains("using --non-negative-codes, --l1-weights from"));
    assert_eq!(folder.json("encode x.npy -d d.npz --signed-codes")["model"]["non_negative_codes"], false);
}
