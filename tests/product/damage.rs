//! Tests that a damaged file, or one with false sizes, is refused without a panic or a huge allocation.

use std::io::{Cursor, Read, Write};
use std::path::Path;

use dcsc_gpu::io;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(name)).unwrap()
}

#[cfg(target_os = "linux")]
fn npy(shape: &str) -> Vec<u8> {
    let text = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\0", &(text.len() as u16).to_le_bytes()[..], text.as_bytes()].concat()
}

fn members(archive: &[u8]) -> Vec<(String, Vec<u8>)> {
    let mut archive = zip::ZipArchive::new(Cursor::new(archive)).unwrap();
    let member = |index| {
        let mut member = archive.by_index(index).ok()?;
        let mut bytes = Vec::new();
        member.read_to_end(&mut bytes).unwrap();
        Some((String::from_utf8_lossy(member.name_raw()).into_owned(), bytes))
    };
    (0..).map_while(member).collect()
}

fn zipped(members: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive
            .start_file(
                name,
                zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored),
            )
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Returns `bytes` with every occurrence of `old` replaced by `new`.
fn patched(mut bytes: Vec<u8>, old: &[u8], new: &[u8]) -> Vec<u8> {
    let positions: Vec<usize> = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(old)).collect();
    assert!(!positions.is_empty(), "{old:?}");
    positions.into_iter().for_each(|at| bytes[at..at + new.len()].copy_from_slice(new));
    bytes
}

#[cfg(target_os = "linux")]
fn with_member(archive: &str, name: &str, contents: Vec<u8>) -> Vec<u8> {
    let mut members = members(&fixture(archive));
    members.iter_mut().find(|(member_name, _)| member_name == name).unwrap().1 = contents;
    zipped(&members)
}

#[cfg(target_os = "linux")]
fn pictures_with_huge_sizes(folder: &Folder) -> Vec<(&'static str, Vec<u8>)> {
    let saved = |name: &str| {
        save_picture(folder.path(name), 5, 7, true, 1);
        folder.bytes(name)
    };
    let size_bytes = |sizes: [u32; 2], bytes: fn(u32) -> [u8; 4]| sizes.map(bytes).concat();
    let mut png =
        patched(saved("a.png"), &size_bytes([7, 5], u32::to_be_bytes), &size_bytes([100_000; 2], u32::to_be_bytes));
    let mut checksum = flate2::Crc::new();
    checksum.update(&png[12..29]);
    png[29..33].copy_from_slice(&checksum.sum().to_be_bytes());
    let entry = |tag: u16, value: u32| [&tag.to_le_bytes()[..], &[4, 0, 1, 0, 0, 0], &value.to_le_bytes()].concat();
    let grow = |tiff, (tag, size)| patched(tiff, &entry(tag, size), &entry(tag, 100_000));
    let mut webp = fixture("inputs/picture.webp");
    webp[21..25].copy_from_slice(&(16382u32 | 16382 << 14).to_le_bytes());
    vec![
        ("a.png", png),
        ("a.jpg", patched(saved("a.jpg"), &[8, 0, 5, 0, 7], &[8, 255, 255, 255, 255])),
        ("a.gif", patched(saved("a.gif"), &[7, 0, 5, 0], &[255; 4])),
        ("a.tif", [(256, 7), (257, 5), (278, 5)].into_iter().fold(fixture("inputs/signed.tif"), grow)),
        (
            "a.bmp",
            patched(saved("a.bmp"), &size_bytes([7, 5], u32::to_le_bytes), &size_bytes([65_535; 2], u32::to_le_bytes)),
        ),
        ("a.webp", webp),
        ("a.pgm", b"P5 100000 100000 255\n\0\0".into()),
        ("a.y4m", b"YUV4MPEG2 W100000 H100000 F25:1 C444\nFRAME\n\0".into()),
    ]
}

#[test]
#[cfg(target_os = "linux")]
fn huge_declared_sizes_are_refused_within_a_gibibyte() {
    let folder = Folder::new();
    let huge = npy("(1048576, 1048576)");
    let sizes = |sizes: [u64; 2]| sizes.map(u64::to_le_bytes).concat();
    let sound =
        b"RIFF\xff\xff\xff\xffWAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x40\x1f\0\0\x01\0\x08\0data\xfe\xff\xff\xff";
    let mut files = pictures_with_huge_sizes(&folder);
    files.extend([
        ("a.wav", sound.into()),
        ("a.npy", huge.clone()),
        ("overflow.npy", npy("(4294967296, 4294967296, 0)")),
        ("header.npy", b"\x93NUMPY\x02\0\xff\xff\xff\xff".into()),
        ("a.npz --key a", zipped(&[("a.npy".into(), huge.clone())])),
        ("a.mat --key x", patched(fixture("inputs/row.mat"), &[1, 0, 0, 0, 70, 0, 0, 0], &[0, 0, 16, 0, 0, 0, 16, 0])),
        ("b.mat --key counts", patched(fixture("inputs/several_v73.mat"), &sizes([7, 5]), &sizes([1 << 20; 2]))),
        ("d.npz", with_member("formats/dictionary-1.npz", "filters.npy", huge.clone())),
        ("z.npz", with_member("formats/codes-1.npz", "indices.npy", huge)),
    ]);
    // This array is within the readers' size limits, but does not fit in the memory allowed.
    files.push(("large.npy", npy("(30000, 30000)")));
    for (input, contents) in files {
        let name = input.split(' ').next().unwrap();
        folder.write(name, contents);
        let outcome = folder
            .run_after("ulimit -v 1048576; export RAYON_NUM_THREADS=2", &format!("convert {input} --to npy -o x.npy"));
        let cause = if name == "large.npy" { "memory" } else { "limit" };
        assert!(
            outcome.status == 1 && outcome.stderr.contains(name) && outcome.stderr.contains(cause),
            "{name}: {}",
            outcome.stderr
        );
    }
}

#[test]
fn a_shape_beyond_what_is_stored_is_not_filled_with_zeros() {
    let folder = Folder::new();
    let sizes = |sizes: [u64; 2]| sizes.map(u64::to_le_bytes).concat();
    folder.write("a.mat", patched(fixture("inputs/several_v73.mat"), &sizes([7, 5]), &sizes([7, 50])));
    let samples = folder.samples("a.mat --key counts --axes yx");
    assert_eq!(samples.iter().filter(|sample| !sample.is_nan()).count(), 35);
}

fn damage(bytes: &mut Vec<u8>, random: &mut ChaCha8Rng) {
    let at = random.random_range(0..bytes.len());
    match random.random_range(0..4) {
        0 => bytes.truncate(at),
        1 => bytes[at] = b"0129-\0\x7f\xff"[random.random_range(0..8)],
        _ => bytes[at] ^= 1 << random.random_range(0..8),
    }
}

#[test]
fn damaged_archives_are_read_correctly_or_refused() {
    let folder = Folder::new();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let path = folder.path("x.npz");
    let read = || (io::read_dictionary(&path, &Default::default(), &mut |_| {}).ok(), io::read_codes(&path).ok());
    for name in ["dictionary-1", "codes-1", "checkpoint-1", "codes-2-complex"] {
        let name = format!("formats/{name}.npz");
        folder.write("x.npz", fixture(&name));
        let whole = read();
        for _ in 0..400 {
            let mut bytes = fixture(&name);
            damage(&mut bytes, &mut random);
            folder.write("x.npz", bytes);
            let (dictionary, codes) = read();
            assert!(dictionary.is_none() || dictionary == whole.0, "{name}");
            assert!(codes.is_none() || codes == whole.1, "{name}");

            // Damage a member and recompute the checksums, so that the damage reaches the parsers.
            let mut members = members(&fixture(&name));
            let index = random.random_range(0..members.len());
            damage(&mut members[index].1, &mut random);
            folder.write("x.npz", zipped(&members));
            let (dictionary, codes) = read();
            let _ = codes.as_ref().map(|codes| (codes.background(), codes.outliers()));
            if let (Some(dictionary), Some(codes)) = (dictionary, codes) {
                let _ = dcsc_gpu::decode(&codes, &dictionary);
            }
        }
    }
}

#[test]
fn damaged_inputs_cause_no_panic() {
    let folder = Folder::new();
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let mut refused = 0;
    let mut options = io::ReadOptions::default();
    options.key = Some("b".into());
    options.axes = Some("yxn".into());
    let entries: Vec<serde_json::Value> = serde_json::from_slice(&fixture("inputs/manifest.json")).unwrap();
    for entry in &entries {
        for _ in 0..60 {
            let mut bytes = fixture(&format!("inputs/{}", entry["file"].as_str().unwrap()));
            let start = bytes[..4].to_vec();
            damage(&mut bytes, &mut random);
            // A file with a damaged signature would be passed to ffmpeg.
            if bytes.starts_with(&start) {
                folder.write("x", bytes);
                refused += usize::from(io::read_signals(&[folder.path("x")], &options, None, &mut |_| {}).is_err());
            }
        }
    }
    assert!(refused > 10 * entries.len());
}
