//! Formats that are recognised, so that the error can say how to convert the file.

use std::path::Path;

use dcsc_base::{Message, message};

use crate::common::unsupported_sound;
use crate::{Format, Kind, Probe, Reader, has_extension};

pub const CAMERA_RAW: Format =
    Format::new(Kind::Pictures, &[], is_camera_raw, Reader::Refused(|_| picture_advice("camera raw")));

pub const PICTURE: Format = Format::new(
    Kind::Pictures,
    &["heic", "heif", "avif", "jxl", "tga"],
    |probe| picture_name(probe).is_some(),
    Reader::Refused(|probe| picture_advice(picture_name(probe).unwrap_or_default())),
);

pub const ARRAY: Format = Format::new(
    Kind::Foreign,
    &[],
    |probe| array_name(probe).is_some(),
    Reader::Refused(|probe| {
        let name = array_name(probe).unwrap_or_default();
        message!("the {name} format is not supported; save the numbers as .npy, .csv or HDF5")
    }),
);

pub const SOUND: Format = Format::new(
    Kind::Sounds,
    &[],
    |probe| sound_name(probe).is_some(),
    Reader::Refused(|probe| unsupported_sound(sound_name(probe).unwrap_or_default()).into()),
);

pub const RECORDING: Format =
    Format::new(Kind::Foreign, &[], |probe| recording_name(probe).is_some(), Reader::Refused(recording_advice));

/// The extensions of camera raw files. By content alone, such a file can look like a TIFF of its preview.
const RAW_EXTENSIONS: [&str; 16] =
    ["3fr", "arw", "cr2", "cr3", "dcr", "dng", "erf", "iiq", "mos", "nef", "nrw", "orf", "pef", "raf", "rw2", "srw"];
const WFDB: &str = "WFDB";

fn has_brand(probe: &Probe<'_>, brands: &[&[u8; 4]]) -> bool {
    probe.has(4, b"ftyp") && brands.iter().any(|brand| probe.has(8, *brand))
}

fn is_camera_raw(probe: &Probe<'_>) -> bool {
    (has_extension(probe.path, &RAW_EXTENSIONS) && !probe.is_text())
        || (probe.has(0, b"II*\0") && probe.has(8, b"CR\x02"))
        || has_brand(probe, &[b"crx "])
        || [&b"FUJIFILMCCD"[..], b"IIRO", b"IIU\0"].iter().any(|magic| probe.has(0, magic))
}

fn picture_name(probe: &Probe<'_>) -> Option<&'static str> {
    let inside = probe.unzipped();
    let names = [
        (inside.has(4, b"n+2\0") || inside.has(4, b"ni2\0"), "NIfTI-2"),
        (inside.has(344, b"ni1\0"), "two-file NIfTI"),
        (
            has_extension(probe.path, &["hdr", "img"])
                && probe.path.with_extension("hdr").is_file()
                && probe.path.with_extension("img").is_file(),
            "Analyze or ENVI",
        ),
        (probe.has(0, b"NRRD000"), "NRRD"),
        (probe.has(0, b"ObjectType = Image") || has_extension(probe.path, &["mha", "mhd"]), "MetaImage"),
        (has_extension(probe.path, &["mgh", "mgz"]), "FreeSurfer MGH"),
        (has_extension(probe.path, &["dm3", "dm4"]), "Gatan DigitalMicrograph"),
        (probe.has(0, b"II\x97\x01"), "FEI SER"),
        (probe.has(0, b"\x70\0\0\0") && probe.has(8, b"\x2a"), "Leica LIF"),
        (probe.has(0, b"OLYMPUSRAWFORMAT") || has_extension(probe.path, &["oib", "oif"]), "Olympus"),
        (probe.has(0, b"#?RADIANCE") || probe.has(0, b"#?RGBE"), "Radiance HDR"),
        (has_extension(probe.path, &["dcm"]), "DICOM"),
        (has_brand(probe, &[b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1"]), "HEIC"),
        (has_brand(probe, &[b"avif", b"avis"]), "AVIF"),
        (probe.has(0, b"\xff\x0a") || probe.has(4, b"JXL "), "JPEG XL"),
        (probe.has(0, b"\xff\x4f\xff\x51") || probe.has(4, b"jP  "), "JPEG 2000"),
        (probe.has(0, b"8BPS"), "Photoshop"),
        (probe.has(0, b"v/1\x01"), "OpenEXR"),
        (probe.has(128, b"DICM"), "DICOM"),
        (probe.has(0, b"SIMPLE  ="), "FITS"),
        (probe.has(0, b"ZISRAWFILE"), "Zeiss CZI"),
        (probe.has(0, b"\xda\xce\xbe\x0a"), "Nikon ND2"),
    ];
    names.into_iter().find_map(|(applies, name)| applies.then_some(name))
}

fn array_name(probe: &Probe<'_>) -> Option<&'static str> {
    let names = [
        (matches!(probe.start[..], [b'C', b'D', b'F', 1 | 2 | 5, ..]), "classic netCDF"),
        (probe.has(0, b"\x0e\x03\x13\x01"), "HDF4"),
        (probe.has(0, b"PAR1") && !probe.is_text(), "Parquet"),
        (probe.has(0, b"ARROW1\0"), "Arrow"),
        (has_extension(probe.path, &["xls", "xlsx", "ods"]) && !probe.is_text(), "spreadsheet"),
        (has_extension(probe.path, &["pkl", "pickle", "pt", "pth"]), "pickle"),
    ];
    names.into_iter().find_map(|(applies, name)| applies.then_some(name))
}

fn picture_advice(name: &str) -> Message {
    message!("the {name} format is not supported; convert the file to PNG, TIFF, NIfTI-1 or MRC")
}

fn sound_name(probe: &Probe<'_>) -> Option<&'static str> {
    let names = [
        (probe.has(0, b"RIFX") && probe.has(8, b"WAVE"), "big-endian WAV (RIFX)"),
        (probe.has(0, b"OggS") && probe.has(28, b"OpusHead"), "Opus"),
        (probe.has(0, b"riff.\x91"), "Wave64 (W64)"),
        (probe.has(0, b".snd") || probe.has(0, b"dns."), "Sun AU"),
        (probe.has(0, b"NIST_1A"), "NIST SPHERE"),
        (has_brand(probe, &[b"M4A "]), "M4A"),
    ];
    names.into_iter().find_map(|(applies, name)| applies.then_some(name))
}

fn recording_name(probe: &Probe<'_>) -> Option<&'static str> {
    let path = probe.path;
    let names = [
        (has_extension(path, &["hea"]) && probe.is_text(), WFDB),
        // WFDB's samples have no header of their own, so their first bytes can look like anything.
        (has_extension(path, &["dat"]) && path.with_extension("hea").is_file(), WFDB),
        (probe.has(0, b"\0\0\0\x64\0\0\0\x1f") || path.to_string_lossy().ends_with(".fif.gz"), "FIF"),
        (probe.has(0, b"Brain Vision Data Exchange Header"), "BrainVision"),
    ];
    names.into_iter().find_map(|(applies, name)| applies.then_some(name))
}

/// Gives the Python that turns the file into an array.
fn recording_advice(probe: &Probe<'_>) -> Message {
    let name = recording_name(probe).unwrap_or_default();
    let quoted = |path: &Path| serde_json::Value::from(path.to_string_lossy());
    let (library, array) = match name {
        WFDB => ("wfdb", format!("wfdb.rdrecord({}).p_signal.T", quoted(&probe.path.with_extension("")))),
        _ => ("mne", format!("mne.io.read_raw({}).get_data()", quoted(probe.path))),
    };
    message!(
        "{name} recordings are not read directly; run `import {library}, numpy` and `numpy.save(\"x.npy\", {array})` \
         in Python, then pass x.npy with ",
        [axes = "cx"]
    )
}
