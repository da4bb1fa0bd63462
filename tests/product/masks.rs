//! Tests that masked samples, and samples at the opposite border, do not affect the result.

use dcsc_gpu::{Boundary, Preprocessing, RestoreOptions};
use ndarray::{ArrayD, s};

use crate::shared::load;
use crate::support::*;

#[test]
fn masked_samples_have_no_effect() {
    let folder = Folder::new();
    let x = noise(&[24, 28, 3], 1);
    let mask = ArrayD::from_shape_fn(x.shape(), |at| {
        f64::from((at[0] * 7 + at[1] * 3) % 5 > 0 && !(at[0] < 15 && at[1] < 16))
    });
    save(folder.path("mask.npy"), &mask.slice(s![.., .., 0]).to_owned().into_dyn());
    save(folder.path("a.npy"), &x);
    save(folder.path("b.npy"), &(&x * &mask + 1e9 * (1.0 - &mask)));
    save(folder.path("c.npy"), &(&x * &mask / &mask));
    let inputs = ["a.npy --mask mask.npy", "b.npy --mask mask.npy", "c.npy --mask mask.npy", "c.npy --mask nan"];
    for flags in [
        "--preprocess contrast --device cpu",
        "--preprocess highpass --resize 16x20 --grey --device cpu",
        "--boundary reflect --device vulkan",
    ] {
        let learn = |input: &str| {
            folder.run(&format!(
                "learn {input} --axes yxc -k 3 --filter-size 4 --max-iterations 3 -o d.npz --save-codes z.npz {flags}"
            ));
            folder.run("decode z.npz -d d.npz -o out.npy");
            load(folder.path("out.npy"))
        };
        let first = learn(inputs[0]);
        assert!(norm(&first) > 1.0 && inputs[1..].iter().all(|input| learn(input) == first), "{flags}");
    }
    for command in ["inpaint", "denoise"] {
        let restored = inputs.map(|input| {
            folder.run(&format!("{command} {input} --axes yxc -o out.npy"));
            load(folder.path("out.npy"))
        });
        assert!(restored.iter().all(|other| *other == restored[0]), "{command}");
    }
}

#[test]
fn alpha_and_a_picture_give_the_same_mask() {
    let folder = Folder::new();
    let opacity = |x: u32, y: u32| [0, 128, 255, 255][(x * 5 + y * y) as usize % 4];
    let colours =
        image::RgbaImage::from_fn(30, 20, |x, y| image::Rgba([(x * 8) as u8, (x * y % 200) as u8, 40, opacity(x, y)]));
    colours.save(folder.path("in.png")).unwrap();
    image::GrayImage::from_fn(30, 20, |x, y| image::Luma([opacity(x, y)])).save(folder.path("mask.png")).unwrap();
    let objective = |flags: &str| {
        folder.json(&format!("learn in.png -k 2 --max-iterations 2 -o d.npz{flags}"))["objective"].clone()
    };
    assert_eq!(objective(" --mask alpha"), objective(" --mask mask.png"));
    assert_ne!(objective(" --mask alpha"), objective(""));
    folder.run("inpaint in.png --mask alpha -o filled.png");
    let filled = image::open(folder.path("filled.png")).unwrap();
    assert_eq!(filled.color(), image::ColorType::Rgb8);
    assert!(filled.into_rgb8().pixels().zip(colours.pixels()).all(|(new, old)| old[3] < 255 || new.0 == old.0[..3]));
}

/// Faint noise, with the first columns raised.
fn with_bright_left_edge(width: usize, brightness: f64) -> ArrayD<f64> {
    let mut x = 0.02 * noise(&[1, 1, 40, width], 1);
    x.slice_mut(s![.., .., .., ..3]).mapv_inplace(|sample| sample + brightness);
    x
}

fn change_at_right_edge(width: usize, run: impl Fn(ArrayD<f64>) -> ArrayD<f64>) -> f64 {
    (run(with_bright_left_edge(width, 1.0)) - run(with_bright_left_edge(width, 0.0)))
        .slice(s![.., .., -4..])
        .iter()
        .fold(0.0, |max, change| change.abs().max(max))
}

#[test]
fn a_bright_left_edge_does_not_affect_the_right_edge() {
    let filters = dictionary(&unit_filters(noise(&[4, 1, 5, 5], 2) + 1.0));
    for device in [Device::WorkingSet, Device::Cpu, Device::Vulkan, Device::VulkanWorkingSet] {
        let leakage = |boundary: Boundary| {
            let mut options = device.options(0.1);
            options.boundary = Some(boundary);
            options.preprocessing = Some(Preprocessing::None);
            options.tolerance = 1e-6;
            change_at_right_edge(64, |x| {
                let codes = dcsc_gpu::encode(signals(&x), &filters, &options, &mut |_| {}).unwrap().codes;
                dcsc_gpu::decode(&codes, &filters).unwrap()[0].values()
            })
        };
        let leakages = [Boundary::Circular, Boundary::Reflect, Boundary::Masked].map(leakage);
        assert!(leakages[0] > 0.02 && leakages[1] < 1e-4 && leakages[2] < 1e-4, "{device:?}: {leakages:?}");
    }
}

#[test]
fn restoration_never_wraps_around() {
    let (cpu, gpu) = (Device::WorkingSet, Device::VulkanWorkingSet);
    for (boundary, device) in [(Boundary::Reflect, cpu), (Boundary::Masked, cpu), (Boundary::Reflect, gpu)] {
        let mut options = RestoreOptions::default();
        options.device = device.options(1.0).device;
        options.boundary = boundary;
        options.sigma = Some(0.02);
        // The sparse fit and the searches for similar blocks reach about 250 samples in all, so the picture must be wider than that.
        let leakage = change_at_right_edge(320, |x| {
            dcsc_gpu::denoise(signals(&x), &options, &mut |_| {}).unwrap().signals[0].values()
        });
        assert!(leakage < 1e-4, "{boundary:?} on {device:?}: {leakage}");
    }
}
