//! Tests for data that does not fit in memory: streaming, tiles, crops and online learning.

use dcsc_gpu::{Boundary, Coverage, Crop, Error, L1Weights, LearnOptions, Learned, Shape, Signal, StopReason, io};
use ndarray::{ArrayD, Axis, s};

use crate::support::*;

fn options(device: Device) -> LearnOptions {
    let mut options = LearnOptions::default();
    options.solve = device.options(0.8);
    options.filters = Some(5);
    options.filter_size = Shape::new(&[4, 5]);
    options.solve.tolerance = 0.0;
    options.solve.max_iterations = Some(11);
    options
}

fn learn(inputs: Vec<Signal>, options: &LearnOptions) -> Learned {
    dcsc_gpu::learn(inputs, options, &mut |_| {}).unwrap()
}

/// Sparse sums of the `filters`, with a little noise.
fn planted(filters: &ArrayD<f64>, examples: usize, sizes: [usize; 2], seed: u64) -> ArrayD<f64> {
    let codes = noise(&[examples, filters.shape()[0], sizes[0], sizes[1]], seed);
    let clean = reconstruct(filters, &codes.mapv(|code| if code.abs() > 2.6 { code } else { 0.0 }));
    0.05 * noise(clean.shape(), seed + 1) + clean
}

#[test]
fn streaming_matches_a_run_in_memory() {
    let inputs = || [signals(&noise(&[4, 2, 20, 18], 1)), signals(&noise(&[1, 2, 17, 22], 2))].concat();
    for device in DEVICES {
        let mut variants = vec![options(device); 3];
        variants[1].solve.boundary = Some(Boundary::Masked);
        variants[1].zero_mean_filters = true;
        // The last variant has groups under ADMM, and filters that get no codes and are reseeded.
        variants[2].solve.group_weight = Some(0.2);
        variants[2].solve.boundary = Some(Boundary::Masked);
        let weights = ArrayD::from_shape_vec(vec![5], vec![1.0, 1.0, 1.0, 1.0, 4.0]).unwrap();
        variants[2].solve.l1_weights = Some(L1Weights::from_array("w", weights.view()).unwrap());
        variants[2].solve.group_weight.take_if(|_| device.is_working_set());
        for (index, mut options) in variants.into_iter().enumerate() {
            let whole = learn(inputs(), &options);
            options.stream = Some(1);
            let streamed = learn(inputs(), &options);
            let errors = [
                error(&streamed.dictionary.values(), &whole.dictionary.values()),
                (streamed.report.objective / whole.report.objective - 1.0).abs(),
                (streamed.report.l1_norm / whole.report.l1_norm - 1.0).abs(),
            ];
            assert!(errors.iter().all(|&error| error < 10.0 * device.accuracy()), "{device:?} {index}: {errors:?}");
            assert_eq!((streamed.report.memory.batches, streamed.codes.examples().len()), (5, 5));
            assert_eq!(dcsc_gpu::decode(&streamed.codes, &streamed.dictionary).unwrap().len(), 5);
        }
    }
}

#[test]
fn dense_codes_move_between_gpu_and_host() {
    let x = noise(&[4, 1, 20, 18], 1);
    let mut options = options(Device::Vulkan);
    options.solve.beta = Some(dcsc_gpu::Beta::Value(0.01));
    options.stream = Some(1);
    let learned = learn(signals(&x), &options);
    let recomputed = objective(&x, &learned.dictionary.values(), &dense(&learned.codes), 0.01);
    assert!(learned.report.density > 0.15 && (recomputed / learned.report.objective - 1.0).abs() < 1e-4);
}

#[test]
fn a_job_under_a_memory_limit_streams_and_spills_with_the_same_result() {
    let folder = Folder::new();
    save(folder.path("x.npy"), &noise(&[60, 100, 100], 1));
    let line = "learn x.npy --axes nyx -k 4 --filter-size 3 --beta 1 --max-iterations 3 --threads 2 --device cpu";
    let whole = folder.json(line);
    let capped = folder.json(&format!("{line} --max-memory 30M -o d.npz --save-codes z.npz"));
    let number = |report: &serde_json::Value, path: &str| report.pointer(path).unwrap().as_f64().unwrap();
    assert!(number(&capped, "/memory/disk_bytes") > 0.0 && number(&capped, "/memory/batches") > 2.0);
    assert!((number(&capped, "/objective") / number(&whole, "/objective") - 1.0).abs() < 1e-5);
    assert_eq!(io::read_codes(&folder.path("z.npz")).unwrap().nonzeros() as f64, number(&capped, "/nonzeros"));

    let names = folder.names();
    let forecast = folder.json(&format!("{line} --max-memory 30M --dry-run"));
    assert!(
        number(&forecast, "/estimated_seconds") > 0.0 && forecast["memory"]["batches"] == capped["memory"]["batches"]
    );
    assert!(folder.refusal(&format!("{line} --max-memory 30M --schedule paper")).contains("--schedule"));
    let outcome = folder.run_with(&format!("{line} --max-memory 30M"), &[("TMPDIR", "absent")]);
    assert!(outcome.status == 1 && outcome.stderr.contains("TMPDIR"), "{}", outcome.stderr);
    assert_eq!(folder.names(), names);
}

#[test]
fn a_memory_error_suggests_a_sufficient_limit() {
    let folder = Folder::new();
    save_picture(folder.path("a.png"), 150, 160, false, 1);
    folder.run("learn a.png -k 3 --filter-size 3 --max-iterations 1 -o d.npz");
    for line in ["learn a.png -k 3 --max-iterations 1", "encode a.png -d d.npz", "denoise a.png -o b.png"] {
        let refusal = folder.refusal(&format!("{line} --max-memory 10M"));
        let (_, advice) = refusal.split_once("pass --max-memory ").unwrap_or_else(|| panic!("{refusal}"));
        folder.run(&format!("{line} --max-memory {} --dry-run", advice.split(',').next().unwrap()));
    }
}

/// Calls `run` with about the smallest memory limit that is accepted. The job must use at least `min_tiles` tiles.
fn in_tiles<T>(min_tiles: usize, run: impl Fn(u64) -> dcsc_gpu::Result<(usize, T)>) -> T {
    let Err(Error::Memory(refusal)) = run(8 << 20) else { panic!("a limit of 8 MiB was not refused") };
    let min_mebibytes: u64 = refusal.to_string().split(' ').find_map(|word| word.parse().ok()).unwrap();
    let (count, result) = run(min_mebibytes << 20).unwrap();
    assert!(count >= min_tiles, "only {count} tiles");
    result
}

#[test]
fn tiles_code_a_signal_as_well_as_the_whole() {
    let filters = unit_filters(noise(&[6, 1, 4, 5], 1));
    let x = planted(&filters, 1, [170, 190], 2);
    for (device, l2_weight) in [(Device::WorkingSet, 0.0), (Device::Cpu, 0.3), (Device::VulkanWorkingSet, 0.3)] {
        let mut options = device.options(0.2);
        options.l2_weight = Some(l2_weight);
        let whole = encode(&x, &filters, &options).report;
        let tiled = in_tiles(3, |limit| {
            let mut options = options.clone();
            options.max_memory = Some(limit);
            let encoded = dcsc_gpu::encode(signals(&x), &dictionary(&filters), &options, &mut |_| {})?;
            Ok((encoded.report.memory.tiles, encoded))
        });
        let codes = dense(&tiled.codes);
        let recomputed = objective(&x, &filters, &codes, 0.2) + 0.5 * l2_weight * norm(&codes).powi(2);
        assert!((recomputed / tiled.report.objective - 1.0).abs() < 1e-6, "{device:?}");
        assert!(recomputed < 1.002 * whole.objective, "{device:?}: {recomputed} {}", whole.objective);
        assert!((tiled.report.psnr.unwrap() - whole.psnr.unwrap()).abs() < 0.05);
    }
}

/// The limit leaves the recording in its file, and has room for several workers.
#[test]
fn tiles_and_examples_that_are_coded_side_by_side_do_not_depend_on_the_threads() {
    let folder = Folder::new();
    let filters = unit_filters(noise(&[3, 8, 6], 1));
    save(folder.path("d.npy"), &filters);
    for shape in [[1, 8, 125_000], [40, 8, 300]] {
        save(folder.path("x.npy"), &noise(&shape, 2));
        let line = "encode x.npy --axes ncx -d d.npy --dictionary-axes kcx --beta 2 --device cpu --boundary masked";
        let [whole, one, many] =
            ["whole.npz", "one.npz --threads 1 --max-memory 120M", "many.npz --threads 3 --max-memory 120M"]
                .map(|flags| folder.json(&format!("{line} -o {flags}")));
        assert_eq!(many["memory"]["tiles"].as_u64().unwrap() > 6, shape[0] == 1);
        assert_eq!((&one["objective"], &one["psnr"]), (&many["objective"], &many["psnr"]));
        let [one, codes] = ["one.npz", "many.npz"].map(|name| io::read_codes(&folder.path(name)).unwrap());
        assert!(one == codes);
        let start = folder.json(&format!("{line} -o again.npz --init many.npz --max-iterations 0"));
        let [whole, tiled, recomputed] = [whole, many, start].map(|report| report["objective"].as_f64().unwrap());
        assert!((recomputed / tiled - 1.0).abs() < 1e-6 && tiled < 1.0001 * whole, "{whole} {tiled} {recomputed}");
    }
}

#[test]
fn tiles_restore_a_picture_as_well_as_the_whole_and_leave_no_seam() {
    let clean = io::samples(&Default::default()).unwrap().iter().map(Signal::values).take(4).collect::<Vec<_>>();
    let views: Vec<_> = clean.iter().map(|picture| picture.view()).collect();
    let clean = ndarray::concatenate(Axis(2), &views).unwrap().insert_axis(Axis(0));
    let mut mask = noise(clean.shape(), 2).mapv(|value| f64::from(value > -0.5));
    // This hole is wider than any tile.
    mask.slice_mut(s![.., .., 40..52, 30..370]).fill(0.0);
    for has_holes in [false, true] {
        let restore = |seed: u64, limit: Option<u64>| {
            let noisy = &clean + 0.1 * noise(clean.shape(), seed);
            let mut options = dcsc_gpu::RestoreOptions::default();
            options.max_memory = limit;
            let restored = match has_holes {
                true => dcsc_gpu::inpaint(masked(&clean, &mask), &options, &mut |_| {}),
                false => dcsc_gpu::denoise(signals(&noisy), &options, &mut |_| {}),
            }?;
            Ok((restored.report.memory.tiles, restored.signals[0].values().insert_axis(Axis(0))))
        };
        // A seam shows under every noise. In one draw, a flat column's error differs by chance in either direction.
        let mut errors = [(); 2].map(|()| ArrayD::<f64>::zeros(vec![1, 1, clean.shape()[3]]));
        for seed in 1..=if has_holes { 1 } else { 4 } {
            let whole = restore(seed, None).unwrap().1;
            let tiled = in_tiles(2, |limit| restore(seed, Some(limit)));
            let gain = psnr(&tiled, &clean) - psnr(&whole, &clean);
            assert!(gain > -0.05 && (has_holes || gain < 0.05), "{has_holes}: {gain} dB");
            for (sum, result) in errors.iter_mut().zip([tiled, whole]) {
                *sum += &(result - &clean).mapv(|error| error * error).sum_axis(Axis(2));
            }
        }
        let worst = (&errors[0] / &errors[1]).fold(0.0, |worst: f64, &ratio| worst.max(ratio));
        assert!(has_holes || worst < 1.15, "a column has {worst} times the error");
    }
}

#[test]
fn encoding_in_batches_writes_the_same_file() {
    let folder = Folder::new();
    (0..40).for_each(|index| save_picture(folder.path(&format!("{index}.png")), 50, 60, index % 2 == 0, index));
    folder.run("learn 1.png -k 2 --filter-size 3 --max-iterations 2 -o .d.npz");
    let line = "encode . -d .d.npz --max-iterations 4 --threads 2";
    assert_eq!(folder.json(&format!("{line} -o .whole.npz"))["memory"]["batches"], 1);
    assert!(folder.json(&format!("{line} -o .parts.npz --max-memory 28M"))["memory"]["batches"].as_u64() > Some(2));
    assert!(folder.bytes(".whole.npz") == folder.bytes(".parts.npz"));
}

#[test]
fn large_pictures_are_cropped_unless_that_is_turned_off() {
    let folder = Folder::new();
    for name in ["a.pgm", "b.pgm"] {
        let bytes = (0..1500u32 * 1400).map(|at| (at.wrapping_mul(2_654_435_761) >> 24) as u8);
        folder.write(name, b"P5 1500 1400 255\n".iter().copied().chain(bytes).collect::<Vec<u8>>());
    }
    let line = "learn a.pgm b.pgm -k 1 --filter-size 2 --max-iterations 0 --preprocess none --beta 1 -o d.npz --json";
    let outcome = folder.run(line);
    assert!(
        outcome.stderr.contains("seeded crops") && outcome.stdout.contains("\"covers\":\"crops\""),
        "{}",
        outcome.stderr
    );
    assert!(folder.run(&format!("{line} --crop none")).stdout.contains("\"covers\":\"inputs\",\"examples\":2,"));
}

#[test]
fn crops_are_parts_of_every_input_and_follow_the_seed() {
    let x = noise(&[3, 2, 30, 41], 1);
    let mut options = options(Device::Cpu64);
    options.crop = Crop::Size(Shape::new(&[12]).unwrap());
    options.solve.beta = Some(dcsc_gpu::Beta::Value(1e-3));
    options.filters = Some(8);
    options.solve.max_iterations = Some(150);
    let learned = learn(signals(&x), &options);
    let crops = dcsc_gpu::decode(&learned.codes, &learned.dictionary).unwrap();
    assert_eq!((learned.report.covers, crops.len()), (Coverage::Crops, 24));
    for (index, crop) in crops.iter().enumerate() {
        let corner = crop.name().trim_start_matches("test[").trim_end_matches(']').split_once(',').unwrap();
        let [top, left] = [corner.0, corner.1].map(|text| text.parse::<usize>().unwrap());
        let part = x.slice(s![index / 8, .., top..top + 12, left..left + 12]).to_owned().into_dyn();
        let error = error(&crop.values(), &part);
        assert!(error < 0.02, "{}: {error}", crop.name());
    }
    options.seed = 1;
    assert_ne!(learn(signals(&x), &options).codes.examples()[0].name(), crops[0].name());
}

#[test]
fn a_flat_crop_is_not_raised_to_the_contrast_of_its_picture() {
    let mut x = noise(&[1, 1, 60, 200], 1);
    x.slice_mut(s![.., .., .., ..70]).mapv_inplace(|sample| 1e-3 * sample);
    let mut options = options(Device::WorkingSet);
    options.crop = Crop::Size(Shape::new(&[20]).unwrap());
    options.solve.preprocessing = Some(dcsc_gpu::Preprocessing::Contrast);
    let codes = learn(signals(&x), &options).codes;
    let left = |name: &str| name.trim_end_matches(']').rsplit(',').next().unwrap().parse::<usize>().unwrap();
    let flat: Vec<_> = codes.examples().iter().filter(|maps| left(maps.name()) <= 50).collect();
    assert!(!flat.is_empty() && flat.iter().all(|maps| maps.codes().is_empty()) && codes.nonzeros() > 0);
}

#[test]
fn online_learning_does_as_well_on_unseen_signals_as_learning_from_all() {
    let filters = unit_filters(noise(&[3, 1, 4, 5], 1));
    let x = planted(&filters, 24, [20, 18], 2);
    let unseen = planted(&filters, 4, [20, 18], 4);
    let on_unseen = |learned: &Learned| {
        encode(&unseen, &learned.dictionary.values(), &Device::WorkingSet.options(0.3)).report.objective
    };
    let mut options = options(Device::WorkingSet);
    let start = dictionary(&(&filters + 0.15 * noise(filters.shape(), 6)));
    options.filters = None;
    options.start = Some(dcsc_gpu::Start::Dictionary(start));
    options.solve = Device::WorkingSet.options(0.3);
    let best = on_unseen(&learn(signals(&x), &options));
    for device in [Device::WorkingSet, Device::Cpu, Device::VulkanWorkingSet] {
        options.solve = device.options(0.3);
        options.batch_size = Some(4);
        options.epochs = Some(1);
        let learned = learn(signals(&x), &options);
        let report = &learned.report;
        assert_eq!(
            (report.stop_reason, report.covers, report.iterations, report.examples),
            (StopReason::Epochs, Coverage::LastBatch, 6, 4)
        );
        assert!(on_unseen(&learned) < 1.01 * best, "{device:?}: {} {best}", on_unseen(&learned));
    }
}

/// The tiles of a coder depend on the size of the whole batch, which changes from batch to batch here.
#[test]
fn online_learning_from_mixed_sizes_gives_the_same_result_when_it_streams() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("in")).unwrap();
    for index in 0..24 {
        let side = if index % 3 == 0 { 60 } else { 80 };
        save(folder.path(&format!("in/{index:02}.npy")), &noise(&[side, side], index));
    }
    let inputs = (0..24).map(|index| format!("in/{index:02}.npy ")).collect::<String>();
    for seed in 0..2 {
        let line = format!(
            "learn {inputs}--axes yx -k 4 --filter-size 3 --beta 1 --batch-size 4 --epochs 2 --device cpu --seed {seed}"
        );
        let [whole, streamed] =
            ["", " --stream 1"].map(|flag| folder.json(&format!("{line}{flag}"))["objective"].as_f64().unwrap());
        assert!((streamed / whole - 1.0).abs() < 1e-4, "seed {seed}: {streamed} beside {whole}");
    }
}

#[test]
fn an_update_keeps_what_the_dictionary_had_learned() {
    let [first, other] = [1, 7].map(|seed| unit_filters(noise(&[3, 1, 4, 5], seed)));
    let x = planted(&first, 24, [20, 18], 2);
    let outlier = planted(&other, 1, [20, 18], 4);
    let mut options = options(Device::WorkingSet);
    options.filters = None;
    options.solve = Device::WorkingSet.options(0.3);
    options.start = Some(dcsc_gpu::Start::Dictionary(dictionary(&first)));
    let stored = dcsc_gpu::io::dictionary_to_bytes(&learn(signals(&x), &options).dictionary).unwrap();
    let before = dcsc_gpu::io::dictionary_from_bytes(&stored).unwrap();
    options.start = Some(dcsc_gpu::Start::Dictionary(before.clone()));
    options.batch_size = Some(1);
    options.epochs = Some(1);
    let [restarted, updated] = [false, true].map(|update| {
        options.update = update;
        learn(signals(&outlier), &options).dictionary
    });
    let [far, near] = [&restarted, &updated].map(|after| error(&after.values(), &before.values()));
    assert!(near > 0.0 && near < 0.2 * far, "{near} {far}");
    assert_eq!((restarted.training().unwrap().examples, updated.training().unwrap().examples), (1, 25));
}

#[test]
fn a_gpu_tiles_a_large_input_only_for_admm_without_a_target_objective() {
    let folder = Folder::new();
    save_as(folder.path("x.npy"), &[2100, 2100], (0..2100 * 2100).map(|at| (at % 7) as f32));
    save(folder.path("d.npy"), &noise(&[3, 3, 2], 1));
    let line = "encode x.npy --axes yx -d d.npy --beta 20 --device vulkan --max-memory 4G --max-iterations 1 --dry-run";
    assert_eq!(folder.json(line)["memory"]["tiles"], 1);
    let line = &format!("{line} --coder admm");
    assert!(folder.json(line)["memory"]["tiles"].as_u64() > Some(1));
    assert_eq!(folder.json(&format!("{line} --target-objective 1"))["memory"]["tiles"], 1);
}

#[test]
fn online_learning_resumes_bit_identically_after_a_bad_file_is_repaired() {
    let folder = Folder::new();
    (0..9).for_each(|index| save_picture(folder.path(&format!("{index}.png")), 30, 31, false, index));
    let inputs: Vec<String> = (0..9).map(|index| format!("{index}.png")).collect();
    let line = format!(
        "learn {} -k 3 --filter-size 4 --batch-size 2 --epochs 2 --crop 16 --checkpoint-every 0",
        inputs.join(" ")
    );
    folder.run(&format!("{line} -o whole.npz"));
    let fails_after_a_checkpoint = |name: &&String| {
        let good = folder.bytes(name);
        folder.write(name, &good[..good.len() / 2]);
        assert!(folder.refusal(&format!("{line} -o d.npz")).contains(*name));
        folder.write(name, good);
        folder.path("d.checkpoint.npz").exists()
    };
    let repaired = inputs.iter().find(fails_after_a_checkpoint).unwrap();
    assert!(
        folder
            .refusal(&format!("{line} -o d.npz --resume").replace("--batch-size 2", "--batch-size 3"))
            .contains("--batch-size was 2")
    );
    assert!(folder.refusal("decode d.checkpoint.npz -d d.checkpoint.npz -o back").contains("kept no codes"));
    assert!(folder.run(&format!("{line} -o d.npz --resume")).stderr.contains("resuming from"), "{repaired}");
    assert!(folder.bytes("d.npz") == folder.bytes("whole.npz"));
}

#[test]
fn a_checkpoint_without_codes_resumes_in_memory_or_streamed() {
    let x = noise(&[4, 2, 20, 18], 1);
    let mut options = options(Device::WorkingSet);
    let folder = Folder::new();
    options.checkpoint = Some(folder.path("c.npz"));
    options.resume = true;
    options.solve.time_limit = Some(1e6);
    let mut before = f64::INFINITY;
    for (segment, stream) in [Some(1), None, Some(2), Some(1)].into_iter().enumerate() {
        options.stream = stream;
        options.solve.max_iterations = Some(10 * segment + 10);
        let report = learn(signals(&x), &options).report;
        assert!(report.history.len() == 10 * segment + 11 && report.objective < before, "{segment}");
        before = report.objective;
    }
}
