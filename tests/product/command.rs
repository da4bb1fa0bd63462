//! Tests of the subcommands and their JSON output.

use crate::support::*;

const QUICK: &str = "-k 4 --filter-size 5 --max-iterations 3";

#[test]
fn learn_with_no_input_uses_the_samples_and_never_replaces_a_default_name() {
    let folder = Folder::new();
    let first = folder.run(&format!("learn {QUICK}"));
    assert!(first.stderr.contains("embedded sample"), "{}", first.stderr);
    assert!(folder.run(&format!("learn {QUICK}")).stderr.contains("dictionary-2.npz"));
    assert_eq!(folder.names(), ["dictionary-2.npz", "dictionary-2.png", "dictionary.npz", "dictionary.png"]);
}

#[test]
fn the_json_report_is_complete_and_consistent() {
    let folder = Folder::new();
    save_picture(folder.path("a.png"), 20, 24, false, 1);
    for line in
        [format!("learn a.png {QUICK} --device vulkan"), "encode a.png -d dictionary.npz --device vulkan".into()]
    {
        let report = folder.json(&line);
        let number = |name: &str| report[name].as_f64().unwrap_or_else(|| panic!("no {name}"));
        assert!((number("data_term") + number("beta") * number("l1_norm") - number("objective")).abs() < 1e-6);
        assert!(["nonzeros", "iterations", "coding_iterations", "seconds"].into_iter().all(|name| number(name) > 0.0));
        assert!(report["version"].is_string() && report["stop_reason"].is_string());
        let device = &report["device"];
        assert_eq!(device["backend"], "vulkan");
        assert!(device["name"].is_string() && device["driver"].is_string() && device["software"].is_boolean());
        let last = report["history"].as_array().unwrap().last().unwrap();
        assert_eq!((&last["objective"], &last["iteration"]), (&report["objective"], &report["iterations"]));
    }
}

#[test]
fn auto_never_takes_a_software_adapter() {
    let folder = Folder::new();
    assert_eq!(folder.json(&format!("learn {QUICK}"))["device"]["software"], false);
    assert!(folder.json("devices")["devices"].as_array().unwrap().iter().any(|device| device["backend"] == "vulkan"));
}

#[test]
fn verify_passes_and_the_validation_layers_are_silent() {
    // With threads, lavapipe runs workgroups at the same time, so a race between them can show.
    let variables = [("WGPU_VALIDATION", "1"), ("VK_LOADER_DEBUG", "layer"), ("LP_NUM_THREADS", "2")];
    let outcome = Folder::new().run_with("verify --device vulkan", &variables);
    let output = outcome.stdout + &outcome.stderr;
    assert!(output.contains("Inserted device layer \"VK_LAYER_KHRONOS_validation\""), "install the layers: {output}");
    assert!(outcome.status == 0 && !output.contains("Validation ") && !output.contains("VUID"), "{output}");
}

#[test]
fn bench_measures_kernels_and_checks_its_results() {
    let report = Folder::new().json("bench --device cpu");
    assert!(report["passed"] == true && report["gpu"].is_null());
    let kernels = report["cpu"]["kernels"].as_array().unwrap();
    assert!(kernels.iter().any(|kernel| kernel["name"] == "scan" && kernel["gigaflops"].as_f64() > Some(0.0)));
    assert_eq!(report["cpu"]["races"].as_array().unwrap().len(), 2);
}

#[test]
fn a_constant_picture_gives_zero_codes_and_a_warning() {
    let folder = Folder::new();
    image::GrayImage::from_pixel(24, 20, image::Luma([77])).save(folder.path("flat.png")).unwrap();
    for device in ["cpu", "vulkan"] {
        let outcome = folder.run(&format!("learn flat.png {QUICK} --device {device} -o d.npz"));
        assert!(outcome.stderr.contains("largest useful β") && outcome.stdout.contains("objective 0 with 0 nonzero"));
        assert_eq!(folder.json("show d.npz -o d.png")["filters"], 4);
    }
}

#[test]
fn a_grey_dictionary_codes_colour_channel_by_channel() {
    let folder = Folder::new();
    let x = noise(&[1, 3, 20, 24], 1);
    save(folder.path("colour.npy"), &x);
    save(folder.path("planes.npy"), &x.into_shape_with_order(vec![3, 20, 24]).unwrap());
    save(folder.path("filters.npy"), &(0.2 * noise(&[5, 5, 4], 2)));
    let codes = |input: &str| {
        folder.run(&format!("encode {input} -d filters.npy --beta 0.5 -o z.npz"));
        dcsc_gpu::io::read_codes(&folder.path("z.npz")).unwrap()
    };
    let colour = codes("colour.npy --axes ncyx");
    let planes = codes("planes.npy --axes nyx");
    assert_eq!((dense(&colour), colour.channel_groups()), (dense(&planes), &[3][..]));
}

#[test]
fn grey_and_colour_pictures_together_give_colour_filters() {
    let folder = Folder::new();
    save_picture(folder.path("grey.png"), 20, 24, false, 1);
    save_picture(folder.path("colour.png"), 18, 18, true, 2);
    for (flags, channels) in [("", 3), (" --grey", 1)] {
        folder.run(&format!("learn grey.png colour.png {QUICK} -o d.npz{flags}"));
        assert_eq!(folder.json("show d.npz -o d.png")["channels"], channels);
    }
}

#[test]
fn show_draws_every_kind_of_filter() {
    let folder = Folder::new();
    for (name, shape, axes) in
        [("line", &[3, 2, 20][..], "kcx"), ("colour", &[3, 3, 5, 5], "kcyx"), ("clip", &[3, 1, 4, 5, 5], "kctyx")]
    {
        save(folder.path(&format!("{name}.npy")), &noise(shape, 1));
        folder.run(&format!("show {name}.npy --dictionary-axes {axes}"));
        let picture = image::open(folder.path(&format!("{name}.png"))).unwrap().into_rgb8();
        assert_eq!(picture.pixels().any(|pixel| pixel[0] != pixel[1]), name != "clip");
    }
    let gif = std::io::BufReader::new(std::fs::File::open(folder.path("clip.gif")).unwrap());
    assert_eq!(image::AnimationDecoder::into_frames(image::codecs::gif::GifDecoder::new(gif).unwrap()).count(), 4);
}
