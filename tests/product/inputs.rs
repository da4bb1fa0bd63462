//! Every kind of input is read as the samples that were written.

use std::process::Command;

use dcsc_gpu::Shape;
use dcsc_gpu::io::{ReadOptions, read_signals};
use ndarray::{ArrayD, Axis};

use crate::support::*;

fn read(folder: &Folder, name: &str, change: impl FnOnce(&mut ReadOptions)) -> Vec<ArrayD<f64>> {
    let mut options = ReadOptions::default();
    change(&mut options);
    read_signals(&[folder.path(name)], &options, None, &mut |_| {}).unwrap().iter().map(|x| x.values()).collect()
}

/// Writes twelve frames to `frames/1.png` … `frames/12.png`, and returns them with axes `c t y x`.
fn write_frames(folder: &Folder) -> ArrayD<f64> {
    let level = |c: usize, t: usize, y: usize, x: usize| (40 + 30 * c + 8 * t + 3 * y + x) as u8;
    std::fs::create_dir(folder.path("frames")).unwrap();
    for t in 0..12 {
        let pixel = |x: u32, y: u32| image::Rgb([0, 1, 2].map(|c| level(c, t, y as usize, x as usize)));
        image::RgbImage::from_fn(8, 6, pixel).save(folder.path(&format!("frames/{}.png", t + 1))).unwrap();
    }
    ArrayD::from_shape_fn(vec![3, 12, 6, 8], |at| f64::from(level(at[0], at[1], at[2], at[3])) / 255.0)
}

#[test]
fn a_folder_is_pictures_or_a_clip_in_natural_order() {
    let folder = Folder::new();
    let clip = write_frames(&folder);
    assert_eq!(read(&folder, "frames", |_| {})[9], clip.index_axis(Axis(1), 9));
    assert_eq!(read(&folder, "frames", |options| options.video = true), [clip.view()]);
    let part = read(&folder, "frames", |options| (options.video, options.frames) = (true, Some(8..11)));
    assert_eq!(part, [clip.select(Axis(1), &[8, 9, 10])]);
    let luma = read(&folder, "frames/1.png", |options| options.grey = true)[0][[0, 0, 0]];
    assert!((255.0 * luma - (0.299 * 40.0 + 0.587 * 70.0 + 0.114 * 100.0)).abs() < 1e-9);
}

#[test]
fn clips_written_by_ffmpeg_are_read() {
    let folder = Folder::new();
    let clip = write_frames(&folder);
    for (name, flags, tolerance) in [
        ("lossless.mkv", "-c:v ffv1", 1e-12),
        ("full.y4m", "-pix_fmt yuv444p", 0.01),
        ("halved.y4m", "-pix_fmt yuv420p", 0.02),
        ("moving.gif", "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse", 0.02),
    ] {
        let mut ffmpeg = Command::new("ffmpeg");
        ffmpeg.args("-v error -i frames/%d.png".split(' ')).args(flags.split(' ')).arg(name);
        assert!(ffmpeg.current_dir(folder.path("")).status().expect("install ffmpeg").success());
        assert!(error(&read(&folder, name, |_| {})[0], &clip) < tolerance, "{name}");
        let part = read(&folder, name, |options| options.frames = Some(2..4));
        assert!(error(&part[0], &clip.select(Axis(1), &[2, 3])) < tolerance, "{name}");
    }
}

#[test]
fn a_tiffs_pages_are_examples_or_frames() {
    let folder = Folder::new();
    let mut encoder =
        tiff::encoder::TiffEncoder::new(std::fs::File::create(folder.path("stack.tif")).unwrap()).unwrap();
    for page in 0..3u16 {
        let samples: Vec<u16> = (0..20).map(|at| 20 * page + at).collect();
        encoder.write_image::<tiff::encoder::colortype::Gray16>(5, 4, &samples).unwrap();
    }
    let expected = ArrayD::from_shape_vec(vec![1, 3, 4, 5], (0..60).map(|n| f64::from(n) / 65535.0).collect()).unwrap();
    assert_eq!(read(&folder, "stack.tif", |_| {})[2], expected.index_axis(Axis(1), 2));
    assert_eq!(read(&folder, "stack.tif", |options| options.video = true), [expected]);
}

#[test]
fn sound_is_scaled_to_one_and_split_into_channels() {
    let folder = Folder::new();
    let spec =
        hound::WavSpec { channels: 2, sample_rate: 8000, bits_per_sample: 16, sample_format: hound::SampleFormat::Int };
    let mut writer = hound::WavWriter::create(folder.path("a.wav"), spec).unwrap();
    [-32768i16, 0, 16384, 8192].into_iter().for_each(|sample| writer.write_sample(sample).unwrap());
    writer.finalize().unwrap();
    assert_eq!(read(&folder, "a.wav", |_| {}), [ndarray::array![[-1.0, 0.5], [0.0, 0.25]].into_dyn()]);
}

#[test]
fn arrays_are_arranged_by_their_axes() {
    let folder = Folder::new();
    let array = noise(&[4, 5, 6, 3], 1);
    save(folder.path("a.npy"), &array);
    let with = |axes: &str| read(&folder, "a.npy", |options| options.axes = Some(axes.into()));
    assert_eq!(with("tyxc"), [array.clone().permuted_axes(vec![3, 0, 1, 2])]);
    assert_eq!(with("yxcn")[1], array.index_axis(Axis(3), 1).permuted_axes(vec![2, 0, 1]));
}

#[test]
fn resizing_averages_and_sizes_are_in_array_order() {
    let folder = Folder::new();
    save(folder.path("a.npy"), &ArrayD::from_shape_fn(vec![40, 80], |at| (at[1] % 2 + at[0]) as f64));
    let small =
        read(&folder, "a.npy", |options| (options.axes, options.resize) = (Some("yx".into()), Shape::new(&[20, 10])));
    assert_eq!(small[0].shape(), [1, 20, 10]);
    assert!((small[0][[0, 5, 5]] - 11.0).abs() < 1e-9);
    let capped = read(&folder, "a.npy", |options| (options.axes, options.max_side) = (Some("yx".into()), Some(20)));
    assert_eq!(capped[0].shape(), [1, 10, 20]);
}
