//! Tests of the real peak memory under `--max-memory`, and of inputs that are read in pieces.

use dcsc_gpu::io;
use ndarray::ArrayD;

use crate::support::*;

const ENCODE: &str = "encode -d d.npy --dictionary-axes kcx --device cpu --threads 2";

fn folder_with_filters(shape: &[usize]) -> Folder {
    let folder = Folder::new();
    save(folder.path("d.npy"), &unit_filters(noise(shape, 1)));
    folder
}

fn save_f32(folder: &Folder, array: &ArrayD<f64>) {
    save_as(folder.path("x.npy"), array.shape(), array.iter().map(|&value| value as f32));
}

/// Runs the command under a limit in MiB, checks the peak resident size, and returns the messages.
#[cfg(target_os = "linux")]
fn run_within(folder: &Folder, limit: usize, line: &str) -> String {
    let mut command = folder.command(&format!("{line} --max-memory {limit}M"));
    command.stdout(std::process::Stdio::null()).stderr(std::fs::File::create(folder.path("messages")).unwrap());
    let mut child = command.spawn().unwrap();
    let mut peak_kib = 0;
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let peak =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok());
        peak_kib = peak.unwrap_or(peak_kib);
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    let messages = String::from_utf8(folder.bytes("messages")).unwrap();
    assert!(
        child.wait().unwrap().success() && (1..=limit << 10).contains(&peak_kib),
        "{line}: {peak_kib} KiB, {messages}"
    );
    messages
}

#[cfg(target_os = "linux")]
#[test]
fn dense_codes_stay_within_the_limit() {
    let folder = folder_with_filters(&[8, 1, 16]);
    let dense = "x.npy --beta 0.005 --l2-weight 0.1 --max-iterations";
    save_f32(&folder, &noise(&[200_000], 2));
    let messages = run_within(&folder, 50, &format!("{ENCODE} {dense} 200"));
    assert!(messages.contains("denser") && io::read_codes(&folder.path("codes.npz")).unwrap().density() > 0.5);
    save_f32(&folder, &noise(&[100, 1500], 2));
    let learn = format!("learn -k 16 --filter-size 16 --axes nx --device cpu --threads 2 --tolerance 0 {dense} 14");
    assert!(run_within(&folder, 60, &learn).contains("denser"));
}

#[cfg(target_os = "linux")]
#[test]
fn many_tiny_examples_stay_within_the_limit_and_share_one_warning() {
    let folder = folder_with_filters(&[4, 1, 8]);
    save_f32(&folder, &noise(&[40_000, 16], 2));
    let messages = run_within(&folder, 40, &format!("{ENCODE} x.npy --axes nx --beta 3.5"));
    assert!(messages.lines().count() < 5 && messages.contains("examples have only zero codes"), "{messages}");
    assert_eq!(io::read_codes(&folder.path("codes.npz")).unwrap().examples()[39_999].name(), "x.npy[39999]");
    run_within(&folder, 40, "learn x.npy --axes nx -k 4 --filter-size 8 --max-iterations 1 --device cpu --threads 2");
}

#[cfg(target_os = "linux")]
#[test]
fn a_recording_that_is_larger_than_the_limit_is_coded_and_learned_from() {
    let folder = folder_with_filters(&[2, 1, 8]);
    let sample = |index: usize| if index % 5000 == 77 { 4.0 } else { 0.0 };
    save_as(folder.path("x.npy"), &[6_000_000], (0..6_000_000).map(sample));
    run_within(&folder, 40, &format!("{ENCODE} x.npy --beta 1"));
    assert!(io::read_codes(&folder.path("codes.npz")).unwrap().nonzeros() >= 1200);
    let learn = "learn x.npy -k 2 --filter-size 8 --max-iterations 1 --device cpu --threads 2";
    assert!(run_within(&folder, 100, learn).contains("crops"));
    assert!(folder.refusal(&format!("{learn} --crop none --max-memory 40M")).contains("--crop"));
    // Without pieces, the header alone is the reason to refuse.
    assert!(folder.refusal("denoise x.npy -o y.npy --max-memory 40M").contains("reading the input takes 92 MiB"));
}

/// Codes an input of over 262,144 samples in pieces and whole, and compares the reports and the reconstructions.
fn assert_pieces_match_the_whole(folder: &Folder, input: &str, axes: &str) {
    let [whole, pieces] = ["", " --max-memory 32M"].map(|limit| {
        let dictionary = format!("-d d.npy --dictionary-axes kc{axes}");
        let report = folder.json(&format!("encode {input} {dictionary} --device cpu --threads 2 -o z.npz{limit}"));
        folder.run(&format!("decode z.npz {dictionary} -o back.npy"));
        (report, crate::shared::load(folder.path("back.npy")))
    });
    assert!(pieces.0["duality_gap"].is_null() && whole.0["duality_gap"].is_f64(), "{input}");
    for key in ["objective", "psnr", "examples"] {
        let [whole, pieces] = [&whole.0, &pieces.0].map(|report| report[key].as_f64().unwrap());
        assert!((pieces / whole - 1.0).abs() < 2e-3, "{input}: {key} is {pieces}, not {whole}");
    }
    assert!(error(&pieces.1, &whole.1) < 0.02, "{input}");
}

#[test]
fn arrays_and_sounds_in_pieces_give_the_codes_of_the_whole() {
    let folder = folder_with_filters(&[2, 2, 6]);
    let mut x = noise(&[135_000, 2], 2);
    let spec =
        hound::WavSpec { channels: 2, sample_rate: 8000, bits_per_sample: 16, sample_format: hound::SampleFormat::Int };
    let mut sound = hound::WavWriter::create(folder.path("x.wav"), spec).unwrap();
    x.iter().for_each(|value| sound.write_sample((3276.8 * value) as i16).unwrap());
    sound.finalize().unwrap();
    assert_pieces_match_the_whole(&folder, "x.wav --beta 0.15 --boundary reflect", "x");
    x.iter_mut().step_by(7).for_each(|value| *value = f64::NAN);
    save_f32(&folder, &x);
    assert_pieces_match_the_whole(&folder, "x.npy --axes xc --beta 1.2 --preprocess highpass", "x");

    // A dictionary of one channel takes the channels one by one.
    let folder = folder_with_filters(&[2, 1, 3, 4]);
    save_f32(&folder, &noise(&[370, 2, 360], 2));
    assert_pieces_match_the_whole(&folder, "x.npy --axes xcy --beta 1.5 --boundary masked", "yx");
}

#[test]
fn clips_and_stacks_in_pieces_give_the_codes_of_the_whole() {
    let folder = folder_with_filters(&[2, 3, 2, 3, 3]);
    folder.write("frames/.keep", "");
    (0..62).for_each(|frame| save_picture(folder.path(&format!("frames/{frame}.png")), 40, 36, true, frame));
    let clip = io::read_signals(&[folder.path("frames")], &video(), None, &mut |_| {}).unwrap();
    io::write_signals(&folder.path("stack.tif"), &clip, &mut |_| {}).unwrap();
    for input in ["frames", "stack.tif"] {
        assert_pieces_match_the_whole(&folder, &format!("{input} --video --beta 2 --preprocess contrast"), "tyx");
    }
    // The pages of a large stack are separate examples, each of which fits.
    let learn =
        "learn stack.tif -k 2 --filter-size 3 --max-iterations 2 --init random --device cpu --threads 2 -o d.npz";
    let [whole, streamed] =
        ["", " --max-memory 32M"].map(|limit| folder.json(&format!("{learn}{limit}"))["objective"].as_f64());
    assert!((streamed.unwrap() / whole.unwrap() - 1.0).abs() < 1e-3);
}

fn video() -> io::ReadOptions {
    let mut options = io::ReadOptions::default();
    options.video = true;
    options
}
