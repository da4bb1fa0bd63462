//! Tests that stored files stay readable. `tests/formats` keeps a file of each format version.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use dcsc_gpu::{Boundary, Preprocessing, io};

use crate::shared::load;
use crate::support::*;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats").join(name)
}

#[test]
fn files_of_version_1_are_read_completely() {
    let dictionary = io::read_dictionary(&fixture("dictionary-1.npz"), &Default::default(), &mut |_| {}).unwrap();
    let training = dictionary.training().unwrap();
    let codes = io::read_codes(&fixture("codes-1.npz")).unwrap();
    assert_eq!((training.model.penalty.beta, training.model.preprocessing), (0.5, Preprocessing::Contrast));
    assert_eq!((dictionary.values().shape(), dictionary.sizes()[0].sizes()), (&[3, 2, 3, 4][..], &[2, 2][..]));
    assert_eq!((codes.model().boundary, codes.nonzeros() > 0), (Boundary::Reflect, true));
    let folder = Folder::new();
    io::write_signals(&folder.path("x.npy"), &dcsc_gpu::decode(&codes, &dictionary).unwrap(), &mut |_| {}).unwrap();
    assert!(error(&load(folder.path("x.npy")), &load(fixture("decoded-1.npy"))) < 1e-6);
}

/// The checkpoint was made from `inputs/picture.bmp`, and records another release's version.
#[test]
fn a_checkpoint_of_version_1_resumes() {
    for device in ["cpu", "vulkan"] {
        let folder = Folder::new();
        std::fs::copy(fixture("checkpoint-1.npz"), folder.path("d.checkpoint.npz")).unwrap();
        std::fs::copy(fixture("../inputs/picture.bmp"), folder.path("x.bmp")).unwrap();
        let line = format!("learn x.bmp -k 2 --filter-size 3 --max-iterations 6 -o d.npz --resume --device {device}");
        let history = folder.json(&line)["history"].as_array().unwrap().clone();
        let objective = |iteration: usize| history[iteration]["objective"].as_f64().unwrap();
        assert!((objective(0) - 27.9537).abs() < 1e-4 && objective(6) < objective(1), "{history:?}");
    }
}

/// The first release saved a record for each of the 1010 examples, where later ones merge those from index 1000 on. The
/// file's members were compressed afterwards.
#[test]
fn a_checkpoint_with_a_record_for_every_example_resumes_and_notices_a_change() {
    let folder = Folder::new();
    std::fs::copy(fixture("checkpoint-1-many-examples.npz"), folder.path("d.checkpoint.npz")).unwrap();
    let line = "learn x.npy --axes nx -k 2 --filter-size 3 --beta 4 --max-iterations 4 -o d.npz --resume --device cpu";
    let sample = |index: usize| (index % 9) as f32 - 4.0;
    save_as(folder.path("x.npy"), &[1010, 6], (0..6059).map(sample).chain([7.0]));
    assert!(folder.refusal(line).contains("x.npy[1000:] has changed"));
    save_as(folder.path("x.npy"), &[1010, 6], (0..6060).map(sample));
    let history = folder.json(line)["history"].as_array().unwrap().clone();
    let objective = |iteration: usize| history[iteration]["objective"].as_f64().unwrap();
    assert!((objective(2) - 18874.068947).abs() < 1e-5 && objective(4) < objective(2), "{history:?}");
}

#[test]
fn a_stack_keeps_its_model_rate_and_layout_in_every_version() {
    for version in [1, 2] {
        let [d, z] = ["dictionary", "codes"].map(|kind| fixture(&format!("{kind}-{version}-stack.npz")));
        let dictionary = io::read_dictionary(&d, &Default::default(), &mut |_| {}).unwrap();
        let (training, codes) = (dictionary.training().unwrap(), io::read_codes(&z).unwrap());
        assert_eq!((training.sample_rate, training.model.penalty.non_negative_codes), (Some(2.5), true));
        assert_eq!((training.model.penalty.l2_weight, codes.model().penalty.l2_weight), (0.25, 0.25));
        let folder = Folder::new();
        io::write_signals(&folder.path("x.tif"), &dcsc_gpu::decode(&codes, &dictionary).unwrap(), &mut |_| {}).unwrap();
        assert!(folder.bytes("x.tif") == std::fs::read(fixture("decoded-1-stack.tif")).unwrap(), "{version}");
    }
}

/// Each checkpoint has six batches, and comes from another release. The figures are that release's after the seventh.
#[test]
fn an_online_run_of_every_release_resumes_with_its_stiffness() {
    for (name, stiffness) in [("1-online-a", 705.98), ("1-online-b", 705.86), ("2-online", 705.86)] {
        let folder = Folder::new();
        std::fs::copy(fixture(&format!("checkpoint-{name}.npz")), folder.path("d.checkpoint.npz")).unwrap();
        save_as(folder.path("x.npy"), &[8, 40], (0..320).map(|index| (index * index % 23 - 11) as f32));
        let line = "learn x.npy --axes nx -k 2 --filter-size 4 --beta 4 --batch-size 2 --device cpu --max-iterations 7";
        assert!(folder.run(&format!("{line} --resume -o d.npz")).stderr.contains("resuming from iteration 6"));
        let dictionary = io::read_dictionary(&folder.path("d.npz"), &Default::default(), &mut |_| {}).unwrap();
        let found = dictionary.training().unwrap().stiffness[0];
        assert!((found / stiffness - 1.0).abs() < 1e-3, "{name}: {found}");
    }
}

#[test]
fn written_files_are_read_back_unchanged() {
    let folder = Folder::new();
    let mut options = dcsc_gpu::LearnOptions::default();
    options.solve = Device::Cpu64.options(0.5);
    options.filters = Some(2);
    options.solve.max_iterations = Some(2);
    options.solve.boundary = Some(Boundary::Masked);
    options.solve.preprocessing = Some(Preprocessing::Contrast);
    let learned = dcsc_gpu::learn(signals(&noise(&[2, 1, 3, 12, 11], 1)), &options, &mut |_| {}).unwrap();
    io::write_dictionary(&folder.path("d.npz"), &learned.dictionary).unwrap();
    io::write_codes(&folder.path("z.npz"), &learned.codes).unwrap();
    assert_eq!(
        io::read_dictionary(&folder.path("d.npz"), &Default::default(), &mut |_| {}).unwrap(),
        learned.dictionary
    );
    assert_eq!(io::read_codes(&folder.path("z.npz")).unwrap(), learned.codes);
}

#[test]
fn a_newer_version_is_refused_as_such() {
    let folder = Folder::new();
    let mut meta = Vec::new();
    let mut archive = zip::ZipArchive::new(std::fs::File::open(fixture("dictionary-1.npz")).unwrap()).unwrap();
    archive.by_name("meta.npy").unwrap().read_to_end(&mut meta).unwrap();
    let version = meta.windows(11).position(|bytes| bytes == b"\"version\":1").unwrap();
    meta[version + 10] = b'9';
    let mut newer = zip::ZipWriter::new(std::fs::File::create(folder.path("d.npz")).unwrap());
    newer.start_file("meta.npy", zip::write::SimpleFileOptions::default()).unwrap();
    newer.write_all(&meta).unwrap();
    newer.finish().unwrap();
    let error = io::read_dictionary(&folder.path("d.npz"), &Default::default(), &mut |_| {}).unwrap_err().to_string();
    assert!(error.contains("version 9 is newer"), "{error}");
}
