//! Tests of exporting dictionaries and codes to other tools, and of importing them.

use ndarray::{ArrayD, Axis};

use crate::shared::load;
use crate::support::*;

/// A folder with a learned dictionary, its codes and their reconstruction. Pass both even and odd filter sizes.
fn learned(shape: &[usize], axes: &str, size: &str) -> Folder {
    let folder = Folder::new();
    save(folder.path("x.npy"), &noise(shape, 1));
    folder.run(&format!(
        "learn x.npy --axes {axes} -k 3 --filter-size {size} --max-iterations 2 -o d.npz --save-codes z.npz"
    ));
    folder.run("decode z.npz -d d.npz -o back.npy");
    folder
}

#[test]
fn sporcos_convolution_of_an_export_is_the_decoded_signal() {
    let folder = learned(&[9, 8, 5, 2, 2], "yxtcn", "2x4x3");
    folder.run("convert d.npz --to sporco -o D.npy");
    folder.run("convert z.npz --to sporco -o X.npy");
    let filters = load(folder.path("D.npy"));
    let codes = load(folder.path("X.npy"));
    let back = load(folder.path("back.npy"));
    assert_eq!((filters.shape(), codes.shape()), (&[4, 3, 2, 2, 3][..], &[9, 8, 5, 1, 2, 3][..]));
    let mut sum = ArrayD::zeros(back.shape());
    for (at, value) in codes.indexed_iter() {
        for (tap, weight) in filters.index_axis(Axis(4), at[5]).indexed_iter() {
            let position = (0..3).map(|axis| (at[axis] + tap[axis]) % back.shape()[axis]).chain([tap[3], at[4]]);
            sum[&position.collect::<Vec<_>>()[..]] += value * weight;
        }
    }
    assert!(error(&sum, &back) < 1e-6);
}

#[test]
fn exports_are_imported_unchanged() {
    let folder = learned(&[2, 12, 10], "nyx", "4x3");
    folder.run("convert d.npz --to npy -o ours.npy");
    for (tool, name) in [("sporco", "e.npy"), ("sporco", "e.npz"), ("matlab", "e.mat")] {
        folder.run(&format!("convert d.npz --to {tool} -o {name}"));
        folder.run(&format!("convert {name} --dictionary-axes yxk --to npy -o again.npy"));
        assert_eq!(load(folder.path("again.npy")), load(folder.path("ours.npy")));
        folder.run(&format!("decode z.npz -d {name} -o again.npy"));
    }
    folder.run("convert z.npz --to matlab -o z.mat");
    let codes = dense(&dcsc_gpu::io::read_codes(&folder.path("z.npz")).unwrap());
    assert_eq!(folder.samples("z.mat --axes yxcn"), codes);
}

#[test]
fn filters_from_other_tools_are_used_unchanged() {
    let Some(interop) = crate::shared::data("interop") else { return };
    let folder = Folder::new();
    for name in ["sporco_dictionaries.npz", "matlab_dictionary.mat"] {
        std::fs::copy(interop.join(name), folder.path(name)).unwrap();
    }
    save_picture(folder.path("a.png"), 20, 24, false, 1);
    let refusal = folder.refusal("encode a.png -d sporco_dictionaries.npz");
    assert!(refusal.contains("--dictionary-key") && refusal.contains("`G:12x12x36` [12, 12, 36]"), "{refusal}");
    folder.run("encode a.png -d sporco_dictionaries.npz --dictionary-key G:12x12x36 --preprocess highpass --beta 0.1");
    let notes = folder.run("encode a.png -d matlab_dictionary.mat --preprocess contrast --beta 1 -o z.npz").stderr;
    assert!(notes.contains("100 filters of 7x7"), "{notes}");
    folder.run("convert matlab_dictionary.mat --to sporco -o d.npy");
    let stored = folder.samples("matlab_dictionary.mat --axes yxn").remove_axis(Axis(1)).permuted_axes(vec![1, 2, 0]);
    assert!(error(&load(folder.path("d.npy")), &stored) < 1e-7);
}
