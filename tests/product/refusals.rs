//! Bad input gets one line that names the cause and the fix, and leaves nothing behind.

use crate::support::*;

fn refuses(folder: &Folder, cases: &[(&str, i32, &[&str])]) {
    let before = folder.names();
    for (line, status, words) in cases {
        let outcome = folder.run_with(line, &[]);
        let errors: Vec<&str> = outcome.stderr.lines().filter(|line| !line.contains("read as")).collect();
        assert_eq!((outcome.status, errors.len()), (*status, 1), "{line}: {}", outcome.stderr);
        assert!(words.iter().all(|word| errors[0].contains(word)), "{line}: {}", errors[0]);
        assert_eq!((folder.names(), outcome.stdout.as_str()), (before.clone(), ""), "{line}");
    }
}

#[test]
fn bad_flags() {
    refuses(
        &Folder::new(),
        &[
            ("learn --beta 0", 2, &["--beta", "above 0"]),
            ("learn --beta -1", 2, &["--beta"]),
            ("learn --beta nan", 2, &["--beta"]),
            ("learn -k 0", 2, &["--filters", "at least 1"]),
            ("learn --filter-size 0x3", 2, &["--filter-size"]),
            ("learn --tolerance 0", 2, &["--max-iterations"]),
            ("learn --device vulkan --precision f64", 2, &["--device cpu"]),
            ("learn --coder working-set --rho 1", 2, &["--rho", "--coder"]),
            ("learn --coder working-set --device vulkan --schedule paper", 2, &["--schedule", "--coder"]),
            ("learn --filter-size 101", 1, &["astronaut.png", "larger", "--filter-size"]),
            ("learn --adapter nonesuch", 1, &["nonesuch", "dcsc-gpu devices"]),
            ("learn -o missing/d.npz", 1, &["missing/d.npz", "cannot be written"]),
            ("learn -o d.txt", 2, &[".npz"]),
            ("learn --max-memory 2", 2, &["--max-memory", "2G"]),
            ("learn --epochs 2", 2, &["--batch-size"]),
            ("learn --batch-size 2 --target-objective 1", 2, &["--epochs"]),
            ("learn --batch-size 2 --schedule paper", 2, &["--schedule"]),
            ("learn --crop 5", 2, &["--crop", "larger"]),
            ("learn --crop 3x20x20", 2, &["--crop", "2 axes"]),
        ],
    );
}

#[test]
fn an_absent_device_is_not_replaced_by_the_cpu() {
    let outcome = Folder::new().run_with("learn --device vulkan", &[("VK_ICD_FILENAMES", "none.json")]);
    assert_eq!((outcome.status, outcome.stderr.lines().count()), (1, 1), "{}", outcome.stderr);
    assert!(outcome.stderr.contains("no vulkan adapter"));
}

#[test]
fn bad_files() {
    let folder = Folder::new();
    save_picture(folder.path("good.png"), 20, 24, false, 1);
    std::fs::write(folder.path("cut.png"), &std::fs::read(folder.path("good.png")).unwrap()[..200]).unwrap();
    std::fs::write(folder.path("text.jpg"), "hello").unwrap();
    save_as(folder.path("inf.npy"), &[20, 20], (0..400).map(|at| if at == 23 { f32::INFINITY } else { 1.0 }));
    save(folder.path("faint.npy"), &(1e-60 * noise(&[50], 1)));
    save(folder.path("zero.npy"), &(0.0 * noise(&[3, 3, 2], 1)));
    save_as(folder.path("complex.npy"), &[20, 20], (0..400).map(|at| dcsc_gpu::Complex::new(1.0, at as f32)));
    refuses(
        &folder,
        &[
            ("learn absent.png", 1, &["absent.png", "check the path"]),
            ("learn good.png cut.png", 1, &["cut.png", "cannot be read"]),
            ("learn good.png --frames 0:1", 1, &["good.png", "needs a clip"]),
            ("learn text.jpg", 1, &["text.jpg"]),
            ("learn inf.npy --axes yx", 1, &["inf.npy", "[1, 3]", "infinite"]),
            ("learn complex.npy --axes yx --grey", 1, &["complex.npy", "--grey", "complex"]),
            ("denoise complex.npy --axes yx -o out.npy", 1, &["complex.npy", "needs real samples"]),
            ("learn inf.npy --axes yx --mask complex.npy", 1, &["complex.npy", "must be real"]),
            ("learn faint.npy --filter-size 3", 1, &["faint.npy", "--precision f64"]),
            ("learn faint.npy --filter-size 3 --max-side 20", 1, &["faint.npy", "--max-side"]),
            ("encode good.png -d zero.npy --beta 1 --preprocess none", 1, &["dictionary", "zero"]),
            ("learn good.png -o good.npz", 1, &["good.png", "replace an input"]),
            ("encode good.png -d good.png", 1, &["good.png", "not a dictionary"]),
        ],
    );
}

#[test]
fn shapes_that_do_not_fit() {
    let folder = Folder::new();
    save_as(folder.path("eeg.npy"), &[64, 100_000], std::iter::repeat_n(1i8, 6_400_000));
    save(folder.path("two.npy"), &noise(&[2, 2, 3, 3], 1));
    save(folder.path("moving.npy"), &noise(&[2, 1, 3, 3, 3], 1));
    for (name, height) in [("even/1.png", 20), ("even/2.png", 20), ("odd/1.png", 20), ("odd/2.png", 21)] {
        std::fs::create_dir_all(folder.path(name).parent().unwrap()).unwrap();
        save_picture(folder.path(name), height, 24, false, 1);
    }
    refuses(
        &folder,
        &[
            ("learn eeg.npy --filter-size 32", 1, &["eeg.npy", "--axes cx for 1 signal of 100000 with 64 channels"]),
            ("learn eeg.npy --axes cx", 2, &["--filter-size"]),
            ("learn odd --video", 1, &["2.png", "21x24", "--resize 20x24"]),
            ("learn even --video", 1, &["even", "shorter than the filters", "--filter-size"]),
            ("encode even -d two.npy --beta 1", 1, &["two.npy", "--dictionary-axes"]),
            (
                "encode even -d two.npy --dictionary-axes kcyx --beta 1 --preprocess none",
                1,
                &["1.png", "the dictionary has 2"],
            ),
            ("encode even -d moving.npy --dictionary-axes kctyx --beta 1 --preprocess none", 1, &["1.png", "--video"]),
            (
                "encode even --video -d moving.npy --dictionary-axes kctyx --beta 1 --preprocess none",
                1,
                &["even", "more frames"],
            ),
        ],
    );
}

#[test]
fn bad_masks_weights_and_pairs() {
    let folder = Folder::new();
    save_picture(folder.path("in.png"), 20, 24, false, 1);
    save_picture(folder.path("narrow.png"), 20, 23, false, 1);
    save(folder.path("zero.npy"), &(0.0 * noise(&[20, 24], 1)));
    save(folder.path("signed.npy"), &noise(&[20, 24], 1).mapv(|value| value.clamp(-0.5, 1.0)));
    save(folder.path("turned.npy"), &noise(&[24, 20], 1).mapv(|_| 1.0));
    folder.run("learn in.png narrow.png -k 2 --max-iterations 1 -o d.npz --save-codes z.npz");
    folder.run("learn in.png -k 2 --max-iterations 1 -o other.npz");
    refuses(
        &folder,
        &[
            ("encode in.png -d d.npz --mask narrow.png", 1, &["narrow.png", "20x23", "20x24"]),
            ("inpaint in.png --mask turned.npy -o out.png", 1, &["turned.npy", "[24, 20]", "20x24"]),
            ("learn in.png --mask zero.npy", 1, &["zero.npy", "all zero"]),
            ("learn in.png --mask signed.npy", 1, &["signed.npy", "weight -0.", "from 0"]),
            ("learn in.png --mask alpha", 1, &["in.png", "no alpha"]),
            ("encode in.png -d d.npz --l1-weights signed.npy", 1, &["signed.npy", "weight -0."]),
            ("encode in.png -d d.npz --l1-weights turned.npy", 1, &["turned.npy", "[2, 20, 24]"]),
            ("encode in.png -d d.npz --l2-weight -1", 2, &["--l2-weight"]),
            ("encode in.png -d d.npz --group-weight 1 --coder working-set", 2, &["--group-weight", "--coder"]),
            ("decode z.npz -d other.npz -o out", 1, &["z.npz", "other.npz", "another dictionary"]),
            ("decode z.npz -d d.npz -o out.png", 1, &["out.png", "2 examples", "folder"]),
            ("decode z.npz -d d.npz -o .", 1, &["in.png", "replace an input"]),
            ("learn --non-negative-filters --zero-mean-filters", 2, &["--zero-mean-filters"]),
            ("learn --filter-size 8:4,12", 2, &["--filter-size", "8:16,12:32"]),
            ("learn --filter-size 8:4,12:4 -k 9", 2, &["--filters"]),
            ("learn --zero-mean-filters --schedule paper", 2, &["--schedule"]),
            ("inpaint in.png -o out.png", 2, &["--mask"]),
            ("denoise in.png -o in.png", 1, &["in.png", "replace an input"]),
            ("denoise in.png -o .", 1, &["in.png", "replace an input"]),
            ("denoise in.png -o out.bmp", 1, &["out.bmp", ".png"]),
            ("denoise in.png -o out.png --sigma 0", 2, &["--sigma"]),
            ("denoise in.png -o out.png --reference narrow.png", 1, &["narrow.png", "20x24"]),
        ],
    );
}

#[test]
fn video_without_ffmpeg_says_to_install_it() {
    let folder = Folder::new();
    std::fs::write(folder.path("clip.mp4"), b"\0\0\0\x18ftypmp42").unwrap();
    let outcome = folder.run_with("learn clip.mp4", &[("PATH", "")]);
    assert!(outcome.status == 1 && outcome.stderr.contains("install ffmpeg"), "{}", outcome.stderr);
}

#[test]
fn a_resize_with_too_many_sizes_is_refused_for_every_kind_of_input() {
    let folder = Folder::new();
    save(folder.path("line.npy"), &noise(&[200], 1));
    for input in ["line.npy --resize 20x50", "line.npy --mask nan --resize 20x50", "--resize 3x20x20"] {
        let outcome = folder.run_with(&format!("learn {input} -k 2 --filter-size 8 --max-iterations 1"), &[]);
        assert!(outcome.status == 1 && outcome.stderr.contains("no more sizes"), "{input}: {}", outcome.stderr);
    }
}
