//! Tests of the HTML page that `learn --report` writes.

use std::process::Command;

use crate::support::*;

const QUICK: &str = "-k 3 --max-iterations 5 -o d.npz --report run.html";

fn page(folder: &Folder) -> String {
    String::from_utf8(folder.bytes("run.html")).unwrap()
}

#[test]
fn file_names_are_escaped_and_the_printed_command_repeats_the_run() {
    let folder = Folder::new();
    let names = ["<img src=x onerror=alert(1)> $(touch made) \"&'.png", "two\nlines'.png"];
    names.iter().zip(1..).for_each(|(name, seed)| save_picture(folder.path(name), 20, 24, true, seed));
    assert_eq!(Outcome::of(folder.command(&format!("learn --filter-size 4 {QUICK}")).args(names)).status, 0);
    let page = page(&folder);
    let learned = folder.bytes("d.npz");
    assert!(page.contains("&lt;img src=x") && !page.contains("<img src=x") && !page.contains("<script"));
    assert!(page.split(" src=\"").skip(1).all(|rest| rest.starts_with("data:")));
    assert!([0, 1, 2, 4, 5].iter().all(|at| page.contains(&format!(">iteration {at}<"))));

    let escaped = page.split_once("<pre>dcsc-gpu").unwrap().1.split_once("</pre>").unwrap().0;
    let line = escaped.replace("&lt;", "<").replace("&gt;", ">").replace("&quot;", "\"").replace("&amp;", "&");
    std::fs::remove_file(folder.path("d.npz")).unwrap();
    let mut shell = Command::new("bash");
    shell.args(["-c", &format!("\"$0\"{line}"), env!("CARGO_BIN_EXE_dcsc-gpu")]).current_dir(folder.path(""));
    assert_eq!(Outcome::of(&mut shell).status, 0, "{line}");
    assert!(folder.bytes("d.npz") == learned && !folder.path("made").exists());
}

#[test]
fn every_kind_of_run_has_a_whole_page_whose_counts_add_up() {
    let folder = Folder::new();
    save(folder.path("x.npy"), &noise(&[4, 2, 12, 14], 1));
    save(folder.path("zero.npy"), &(0.0 * noise(&[30], 1)));
    for flags in [
        "x.npy --axes ncyx --stream 1",
        "x.npy --axes ncyx --batch-size 2 --crop 8",
        "x.npy --axes tcyx --device vulkan",
        "zero.npy",
    ] {
        let report = folder.json(&format!("learn {flags} --filter-size 3 {QUICK}"));
        let page = page(&folder);
        let counts = page.split("\u{a0}codes").filter_map(|before| before.rsplit(' ').next()?.parse::<u64>().ok());
        assert_eq!((counts.clone().count(), counts.sum()), (3, report["nonzeros"].as_u64().unwrap()), "{flags}");
        assert!(page.contains("rebuilt from its codes") && !page.contains(">NaN"), "{flags}");
    }
    assert!(folder.refusal("learn --report missing/run.html").contains("cannot be written"));
}
