//! Tests of input folders that contain unrelated files, links, damaged files and earlier outputs.

use crate::support::*;

fn cluttered_folder() -> Folder {
    let folder = Folder::new();
    for (seed, name) in ["in/a b.PNG", "in/été 写真.JPG", "in/deep/er/c.png"].into_iter().enumerate() {
        folder.write(name, "");
        save_picture(folder.path(name), 20, 24, true, seed as u64);
    }
    for name in ["Thumbs.db", ".DS_Store", "._a b.PNG"] {
        folder.write(&format!("in/{name}"), b"\0\x05\x16\x07");
    }
    folder.write("in/notes.txt", "BM and P1 start no picture here");
    folder.write("in/labels.csv", "1,2.5\n");
    folder
}

#[test]
fn clutter_is_skipped_and_reported() {
    let folder = cluttered_folder();
    let notes = folder.run("convert in --to npy -o x.npy").stderr;
    for name in ["Thumbs.db", ".DS_Store", "._a b.PNG", "notes.txt", "labels.csv", "deep: it is a subfolder"] {
        assert!(notes.contains(&format!("skipped in/{name}")), "{name}: {notes}");
    }
    assert_eq!(folder.samples("in").shape(), [2, 3, 20, 24]);
}

#[test]
#[cfg(unix)]
fn links_do_not_cause_a_folder_to_be_read_twice() {
    let folder = cluttered_folder();
    std::os::unix::fs::symlink("..", folder.path("in/deep/loop")).unwrap();
    std::os::unix::fs::symlink("deep/er", folder.path("in/again")).unwrap();
    assert_eq!(folder.samples("in --recursive").shape(), [3, 3, 20, 24]);
}

#[test]
fn an_unreadable_file_stops_the_run_and_is_named() {
    let cut = &cluttered_folder().bytes("in/été 写真.JPG")[..700];
    for (name, contents, cause) in [
        ("cut.jpg", cut, "cannot be read"),
        ("empty.png", b"", "empty"),
        ("IMG_1.HEIC", b"\0\0\0\x18ftypheic\0\0\0\0", "HEIC"),
        ("DSC_1.NEF", b"MM\0\x2a\0\0\0\x08", "camera raw"),
    ] {
        let folder = cluttered_folder();
        folder.write(&format!("in/{name}"), contents);
        let refusal = folder.refusal("learn in");
        assert!([name, cause, "--skip-unreadable"].iter().all(|word| refusal.contains(word)), "{refusal}");
        assert!(
            folder.run("convert in --skip-unreadable --to npy -o x.npy").stderr.contains(&format!("skipped in/{name}"))
        );
        assert_eq!(folder.samples("in --skip-unreadable").shape()[0], 2);
    }
}

#[test]
fn earlier_outputs_are_not_read_as_inputs() {
    let folder = cluttered_folder();
    let before = folder.samples("in");
    for _ in 0..2 {
        folder.run("learn in -k 2 --max-iterations 1 -o in/d.npz --save-codes in/z.npz");
    }
    folder.run("show in/z.npz -o in/z.png");
    folder.run("convert in/d.npz --to matlab -o in/d.mat");
    folder.run("encode in/deep/er -d in/d.npz -o one.npz");
    for extension in ["png", "jpg", "tif", "gif"] {
        folder.run(&format!("decode one.npz -d in/d.npz -o in/back.{extension}"));
        assert_eq!(folder.samples(&format!("in/back.{extension}")).shape(), [1, 3, 20, 24]);
    }
    assert_eq!(folder.samples("in"), before);
    folder.run("decode in/z.npz -d in/d.npz -o results");
    assert_eq!(folder.samples("results").shape(), before.shape());
}

#[test]
fn outputs_replace_only_files_that_the_user_named() {
    let folder = Folder::new();
    folder.write("frames/.keep", "");
    for (seed, name) in ["d.png", "frames/000000.png", "frames/000001.png"].into_iter().enumerate() {
        save_picture(folder.path(name), 12, 14, false, seed as u64);
    }
    let picture = folder.bytes("d.png");
    for _ in 0..2 {
        folder.run("learn frames --video -k 2 --filter-size 2 --max-iterations 1 -o d.npz --save-codes z.npz");
    }
    assert!(folder.bytes("d.png") == picture && folder.path("d-2.png").exists() && !folder.path("d-3.png").exists());
    assert!(folder.refusal("decode z.npz -d d.npz -o frames").contains("no result of dcsc-gpu"));
    for _ in 0..2 {
        folder.run("decode z.npz -d d.npz -o back");
    }
    save(folder.path("back/x.npy"), &noise(&[9], 1));
    assert_eq!(folder.samples("back").shape(), [1, 1, 9]);
}
