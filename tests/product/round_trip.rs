//! Tests that `learn`, `encode` and `decode` reproduce the input in its original format.

use dcsc_gpu::{Signal, io};
use ndarray::ArrayD;

use crate::shared::{self, load};
use crate::support::*;

fn read(folder: &Folder, name: &str) -> Vec<Signal> {
    io::read_signals(&[folder.path(name)], &Default::default(), None, &mut |_| {}).unwrap()
}

/// Returns the PSNR that `encode` reports.
fn round_trip(folder: &Folder, input: &str, learning: &str, output: &str) -> f64 {
    folder.run(&format!("learn {input} -o d.npz {learning}"));
    let report = folder.json(&format!("encode {input} -d d.npz -o z.npz"));
    folder.run(&format!("decode z.npz -d d.npz -o {output}"));
    report["psnr"].as_f64().unwrap()
}

const QUICK: &str = "-k 8 --max-iterations 10 --beta-ratio 0.003";

#[test]
fn photographs_are_reconstructed_above_30_db_by_default() {
    let Some(city) = shared::data("city") else { return };
    let folder = Folder::new();
    std::fs::create_dir(folder.path("city")).unwrap();
    for entry in city.read_dir().unwrap().map(Result::unwrap) {
        std::fs::copy(entry.path(), folder.path("city").join(entry.file_name())).unwrap();
    }
    let reported = round_trip(&folder, "city", "--seed 0", "back");
    let found = dcsc_gpu::compare(&read(&folder, "back"), &read(&folder, "city")).unwrap().psnr;
    assert!(found > 30.0 && (found - reported).abs() < 0.3, "{found}, {reported}");
}

#[test]
fn pictures_keep_their_size_depth_and_channels() {
    let folder = Folder::new();
    let wave = |x: u32, y: u32, c: u32| 0.5 + 0.4 * (0.3 * f64::from(x + c) + 0.01 * f64::from(y * y)).sin();
    let wide =
        image::ImageBuffer::from_fn(37, 29, |x, y| image::Rgb([0, 3, 7].map(|c| (65535.0 * wave(x, y, c)) as u16)));
    let wide = image::DynamicImage::ImageRgb16(wide);
    let grey_as_colour = image::DynamicImage::from(wide.to_luma8()).into_rgb8().into();
    for picture in
        [wide.to_luma8().into(), wide.to_luma16().into(), wide.to_rgb8().into(), grey_as_colour, wide.clone()]
    {
        picture.save(folder.path("in.png")).unwrap();
        for preprocess in ["contrast", "highpass", "none"] {
            let reported =
                round_trip(&folder, "in.png", &format!("{QUICK} --filter-size 5 --preprocess {preprocess}"), "out.png");
            let found = dcsc_gpu::compare(&read(&folder, "out.png"), &read(&folder, "in.png")).unwrap().psnr;
            assert_eq!(image::open(folder.path("out.png")).unwrap().color(), picture.color());
            assert!(found > 30.0 && found > reported.min(50.0) - 3.0, "{preprocess}: {found}, {reported}");
        }
    }
    for output in ["out.tif", "out.jpg", "out.gif", "out.y4m"] {
        folder.run(&format!("decode z.npz -d d.npz -o {output}"));
        assert!(dcsc_gpu::compare(&read(&folder, output), &read(&folder, "out.png")).unwrap().psnr > 30.0, "{output}");
    }
    folder.run("decode z.npz -d d.npz -o out.mp4");
    let [video, picture] = ["out.mp4", "out.png"].map(|name| folder.samples(name));
    assert_eq!(video.shape(), [1, 3, 29, 37]);
    let errors = &video - &picture;
    // An MP4 keeps the luma more closely than the colour.
    let luma = |channel: usize, weight: f64| weight * &errors.index_axis(ndarray::Axis(1), channel);
    assert!((luma(0, 0.2126) + luma(1, 0.7152) + luma(2, 0.0722)).pow2().mean().unwrap() < 3e-4);
    assert!(errors.pow2().mean().unwrap() < 4e-3);
    // At that resolution, the colours reach the 30 dB of the other formats.
    let halved = errors.exact_chunks(&[1, 1, 2, 2][..]).into_iter().map(|block| block.mean().unwrap().powi(2));
    assert!(ndarray::Array1::from_iter(halved).mean().unwrap() < 1e-3);
}

#[test]
fn the_codes_of_a_picture_are_compact_and_can_rebuild_every_level() {
    let folder = Folder::new();
    let level = |x: u32, y: u32| (128.0 + 120.0 * (0.02 * f64::from(x) + 3e-4 * f64::from(y * y)).sin()) as u8;
    let picture = image::GrayImage::from_fn(300, 280, |x, y| [level(x, y) ^ (x / 100 * 64) as u8].into());
    picture.save(folder.path("in.png")).unwrap();
    save(folder.path("d.npy"), &ArrayD::ones(vec![1, 1, 1, 1]));
    let line = "encode in.png -d d.npy --dictionary-axes kcyx --preprocess contrast --device cpu";
    folder.run(&format!("{line} --beta 1e-5 -o z.npz"));
    folder.run("decode z.npz -d d.npy --dictionary-axes kcyx -o out.png");
    assert!(image::open(folder.path("out.png")).unwrap().to_luma8() == picture);
    folder.run(&format!("{line} --beta 2 -o z.npz"));
    assert!(folder.path("z.npz").metadata().unwrap().len() < 3 * 300 * 280);
}

#[test]
fn arrays_keep_their_order_of_axes_through_any_border() {
    let folder = Folder::new();
    for (axes, shape, size) in [("xcn", &[70, 2, 3][..], 4), ("cxny", &[2, 13, 2, 11], 3), ("yxz", &[9, 8, 7], 2)] {
        let x = ArrayD::from_shape_fn(shape, |at| {
            100.0 * (0..shape.len()).map(|axis| ((axis + 1) * at[axis]) as f64 * 0.2).sum::<f64>().sin()
        });
        save(folder.path("in.npy"), &x);
        for boundary in ["circular", "reflect", "masked"] {
            let input = format!("in.npy --axes {axes} --boundary {boundary}");
            // The filters suit so small a β only after the continuation, which takes 22 iterations.
            let learning = format!("-k 8 --max-iterations 30 --beta-ratio 0.003 --filter-size {size}");
            round_trip(&folder, &input, &learning, "out.npy");
            assert!(error(&load(folder.path("out.npy")), &x) < 0.03, "{axes} {boundary}");
        }
        folder.run("show z.npz -o z.png");
        let picture = image::open(folder.path("z.png")).unwrap().into_rgb8();
        assert!(picture.pixels().any(|pixel| pixel[0].abs_diff(pixel[2]) > 100), "{axes}");
    }
}

#[test]
fn a_grey_dictionary_reconstructs_colour_channel_by_channel() {
    let folder = Folder::new();
    save_picture(folder.path("in.png"), 20, 24, true, 1);
    folder.run(&format!("learn in.png --grey --filter-size 2 -o d.npz {QUICK}"));
    folder.run("encode in.png -d d.npz -o z.npz");
    folder.run("decode z.npz -d d.npz -o out.png");
    assert!(dcsc_gpu::compare(&read(&folder, "out.png"), &read(&folder, "in.png")).unwrap().psnr > 30.0);
}

#[test]
fn sound_keeps_its_rate_and_width() {
    let folder = Folder::new();
    let spec =
        hound::WavSpec { channels: 2, sample_rate: 8000, bits_per_sample: 24, sample_format: hound::SampleFormat::Int };
    let mut writer = hound::WavWriter::create(folder.path("in.wav"), spec).unwrap();
    (0..1200).for_each(|at| {
        writer.write_sample((4e6 * (0.1 * f64::from(at / 2) + f64::from(at % 2)).sin()) as i32).unwrap()
    });
    writer.finalize().unwrap();
    round_trip(&folder, "in.wav", &format!("{QUICK} --filter-size 16"), "out.wav");
    assert_eq!(hound::WavReader::open(folder.path("out.wav")).unwrap().spec(), spec);
    assert!(error(&read(&folder, "out.wav")[0].values(), &read(&folder, "in.wav")[0].values()) < 0.02);
}

#[test]
fn a_folder_never_replaces_an_original_that_has_moved() {
    let folder = Folder::new();
    save_picture(folder.path("in.png"), 20, 24, false, 1);
    round_trip(&folder, "in.png", QUICK, "back");
    folder.run("decode z.npz -d d.npz -o back");
    std::fs::rename(folder.path("in.png"), folder.path("back/in.png")).unwrap();
    assert!(folder.run_with("decode z.npz -d d.npz -o back", &[]).stderr.contains("replace an input"));
}
