//! Detects the format of a file from its first bytes.

use std::io::Read;
use std::path::Path;

use image::ImageFormat;

use crate::error::{Error, Result};

/// The extensions of camera raw files. By content alone, such a file can look like a TIFF of its preview.
const RAW_EXTENSIONS: [&str; 16] =
    ["3fr", "arw", "cr2", "cr3", "dcr", "dng", "erf", "iiq", "mos", "nef", "nrw", "orf", "pef", "raf", "rw2", "srw"];
const RAW: Format = Format::Unsupported("camera raw");

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// PNG, GIF, BMP, WebP or PNM.
    Raster(ImageFormat),
    Jpeg,
    Tiff,
    Y4m,
    /// WAV, FLAC, AIFF, CAF, Ogg or MP3.
    Sound,
    Npy,
    Zip,
    Mat,
    /// Either a plain HDF5 file or MATLAB's v7.3.
    Hdf5 {
        matlab: bool,
    },
    Text,
    /// A picture format that is recognised but cannot be read, with its name.
    Unsupported(&'static str),
    /// A sound format that is recognised but cannot be read, with its name.
    UnsupportedSound(&'static str),
    /// A format of biosignals that another program must read.
    Recording(Recording),
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recording {
    /// A format that MNE-Python reads, with its name.
    Mne(&'static str),
    Wfdb,
}

impl Recording {
    /// The error message, with the Python that turns the file into an array.
    pub fn advice(self, path: &Path) -> String {
        let quoted = |path: &Path| serde_json::Value::from(path.to_string_lossy());
        let (name, library, array) = match self {
            Self::Mne(name) => (name, "mne", format!("mne.io.read_raw({}).get_data()", quoted(path))),
            Self::Wfdb => ("WFDB", "wfdb", format!("wfdb.rdrecord({}).p_signal.T", quoted(&path.with_extension("")))),
        };
        format!(
            "{name} recordings are not read directly; run `import {library}, numpy` and `numpy.save(\"x.npy\", {array})` \
             in Python, then pass x.npy --axes cx"
        )
    }
}

pub fn first_kilobyte(path: &Path) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    crate::io::open(path)?.take(1024).read_to_end(&mut start).map_err(|error| Error::file(path, error))?;
    Ok(start)
}

impl Format {
    pub fn of(path: &Path) -> Result<Self> {
        Ok(match Self::of_bytes(&first_kilobyte(path)?) {
            Self::Tiff | Self::Other if crate::io::has_extension(path, &RAW_EXTENSIONS) => RAW,
            Self::Text if crate::io::has_extension(path, &["hea"]) => Self::Recording(Recording::Wfdb),
            // WFDB's samples have no header of their own, so their first bytes can look like anything.
            _ if crate::io::has_extension(path, &["dat"]) && path.with_extension("hea").is_file() => {
                Self::Recording(Recording::Wfdb)
            }
            Self::Other if crate::io::has_extension(path, &["mp3"]) => Self::Sound,
            Self::Other if path.to_string_lossy().ends_with(".fif.gz") => Self::Recording(Recording::Mne("FIF")),
            format => format,
        })
    }

    fn of_bytes(start: &[u8]) -> Self {
        let has = |offset: usize, magic: &[u8]| start.get(offset..).is_some_and(|rest| rest.starts_with(magic));
        let has_brand = |brands: &[&[u8; 4]]| has(4, b"ftyp") && brands.iter().any(|brand| has(8, *brand));
        match start {
            [0x89, b'P', b'N', b'G', ..] => Self::Raster(ImageFormat::Png),
            [0xff, 0xd8, 0xff, ..] => Self::Jpeg,
            [b'I', b'I', 42, 0, _, _, _, _, b'C', b'R', 2, ..] => RAW,
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            [b'G', b'I', b'F', b'8', b'7' | b'9', b'a', ..] => Self::Raster(ImageFormat::Gif),
            [b'B', b'M', ..] if has(15, &[0; 3]) => Self::Raster(ImageFormat::Bmp),
            [b'P', b'1'..=b'7', rest @ ..] if is_pnm(rest) => Self::Raster(ImageFormat::Pnm),
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            _ if has(0, b"RIFF") && has(8, b"WEBP") => Self::Raster(ImageFormat::WebP),
            _ if has(0, b"RIFX") && has(8, b"WAVE") => Self::UnsupportedSound("big-endian WAV (RIFX)"),
            _ if has(0, b"OggS") && has(28, b"OpusHead") => Self::UnsupportedSound("Opus"),
            _ if has(0, b"riff.\x91") => Self::UnsupportedSound("Wave64 (W64)"),
            _ if has(0, b".snd") || has(0, b"dns.") => Self::UnsupportedSound("Sun AU"),
            _ if has(0, b"NIST_1A") => Self::UnsupportedSound("NIST SPHERE"),
            _ if has_brand(&[b"M4A "]) => Self::UnsupportedSound("M4A"),
            _ if (has(0, b"RIFF") || has(0, b"RF64") || has(0, b"BW64")) && has(8, b"WAVE") => Self::Sound,
            _ if has(0, b"FORM") && has(8, b"AIF") => Self::Sound,
            _ if has(0, b"OggS") && (has(28, b"\x01vorbis") || has(28, b"\x7fFLAC")) => Self::Sound,
            [b'f', b'L', b'a', b'C', 0 | 0x80, ..]
            | [b'c', b'a', b'f', b'f', 0, ..]
            | [b'I', b'D', b'3', 2..=4, ..] => Self::Sound,
            _ if has(0, b"0       ") && has(170, b".") && has(173, b".") && !start[..170].contains(&b'\n') => {
                Self::Recording(Recording::Mne("EDF"))
            }
            _ if has(0, b"\xffBIOSEMI") => Self::Recording(Recording::Mne("BDF")),
            _ if has(0, b"\0\0\0\x64\0\0\0\x1f") => Self::Recording(Recording::Mne("FIF")),
            _ if has(0, b"Brain Vision Data Exchange Header") => Self::Recording(Recording::Mne("BrainVision")),
            _ if has(0, b"YUV4MPEG2") => Self::Y4m,
            _ if has(0, b"\x93NUMPY") => Self::Npy,
            _ if has(0, b"\x89HDF") || has(512, b"\x89HDF") => Self::Hdf5 { matlab: has(0, b"MATLAB") },
            _ if has(124, b"\0\x01IM") || has(124, b"\x01\0MI") => Self::Mat,
            _ if has_brand(&[b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1"]) => {
                Self::Unsupported("HEIC")
            }
            _ if has_brand(&[b"avif", b"avis"]) => Self::Unsupported("AVIF"),
            _ if has_brand(&[b"crx "]) || has(0, b"FUJIFILMCCD") || has(0, b"IIRO") || has(0, b"IIU\0") => RAW,
            _ if has(0, b"\xff\x0a") || has(4, b"JXL ") => Self::Unsupported("JPEG XL"),
            _ if has(0, b"\xff\x4f\xff\x51") || has(4, b"jP  ") => Self::Unsupported("JPEG 2000"),
            _ if has(0, b"8BPS") => Self::Unsupported("Photoshop"),
            _ if has(0, b"v/1\x01") => Self::Unsupported("OpenEXR"),
            _ if has(128, b"DICM") => Self::Unsupported("DICOM"),
            _ if has(0, b"SIMPLE  =") => Self::Unsupported("FITS"),
            _ if has(0, b"ZISRAWFILE") => Self::Unsupported("Zeiss CZI"),
            _ if has(0, b"\xda\xce\xbe\x0a") => Self::Unsupported("Nikon ND2"),
            // A UTF-16 byte order mark, as in Excel's "Unicode text".
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Self::Text,
            _ if start.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace() || byte == 0x1a) => Self::Text,
            _ => Self::Other,
        }
    }

    pub fn holds_arrays(self) -> bool {
        matches!(self, Self::Npy | Self::Zip | Self::Mat | Self::Hdf5 { .. } | Self::Text)
    }
}

/// Whether the bytes after the magic number continue a PNM header. The header row of a table may also start with `P1`.
fn is_pnm(after_magic: &[u8]) -> bool {
    let rest = after_magic.trim_ascii_start();
    rest.len() < after_magic.len() && (matches!(rest, [b'#' | b'0'..=b'9', ..]) || rest.starts_with(b"WIDTH"))
}
