//! Names the files of an output folder after their inputs.

use std::collections::{HashMap, HashSet};
use std::path::{Path, is_separator};

use dcsc_base::{Depth, Medium, Signal};
use dcsc_formats::{Format, Kind, Writer};

pub fn fits_png(signal: &Signal) -> bool {
    signal.fits_picture() && matches!(signal.storage.depth, Depth::Bits(..=16))
}

/// A different name for each signal. Inputs that would share a name are told apart by their folders, or else by their
/// extensions, or else by numbers. None takes the name of another input.
pub fn file_names(signals: &[Signal]) -> Vec<String> {
    let candidates: Vec<[String; 3]> = signals.iter().map(candidates).collect();
    let mut names: Vec<Option<String>> = vec![None; signals.len()];
    let mut taken = HashSet::new();
    for choice in 0..3 {
        let is_open = |(name, _): &(&mut Option<String>, _)| name.is_none();
        let open: Vec<_> = names.iter_mut().zip(candidates.iter().map(|all| &all[choice])).filter(is_open).collect();
        let mut users: HashMap<String, usize> = HashMap::new();
        open.iter().for_each(|(_, wanted)| *users.entry(wanted.to_lowercase()).or_default() += 1);
        for (name, wanted) in open {
            *name = (users[&wanted.to_lowercase()] == 1 && taken.insert(wanted.to_lowercase())).then(|| wanted.clone());
        }
    }
    let mut number = 0;
    let numbered = |(name, [plain, ..]): (Option<String>, [String; 3])| {
        let mut next = std::iter::repeat_with(|| {
            number += 1;
            format!("{number}-{plain}")
        });
        name.or_else(|| next.find(|name| taken.insert(name.to_lowercase()))).expect("numbers do not run out")
    };
    names.into_iter().zip(candidates).map(numbered).collect()
}

/// For `scans/stack.tiff[3]`: `stack-3.tif`, `scans-stack-3.tif` and `stack-3-tiff.tif`. None is a path, because the
/// name may come from an untrusted file.
fn candidates(signal: &Signal) -> [String; 3] {
    // These characters are separators on Windows alone.
    let mut parts =
        signal.name.rsplit(is_separator).filter(|part| !part.is_empty()).map(|part| part.replace(['\\', ':'], "_"));
    let (file, folder) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    let page =
        file.strip_suffix(']').and_then(|rest| rest.rsplit_once('[')).filter(|(_, page)| page.parse::<usize>().is_ok());
    let (file, page) = page.map_or((&file[..], String::new()), |(file, page)| (file, format!("-{page}")));
    let unzipped = Path::new(file.strip_suffix(".gz").unwrap_or(file));
    let stem = unzipped.file_stem().map_or("signal".into(), |stem| stem.to_string_lossy()) + &page[..];
    let own = unzipped.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let extension = extension(signal, file, &own);
    let folder = if folder.starts_with('.') || folder.is_empty() { String::new() } else { folder + "-" };
    [format!("{stem}.{extension}"), format!("{folder}{stem}.{extension}"), format!("{stem}-{own}.{extension}")]
}

/// The input's own format if that loses nothing, or if only that keeps its sound. Otherwise one that is exact.
fn extension(signal: &Signal, file: &str, own: &str) -> String {
    let format = Format::named_by(Path::new(file)).or(Format::named_by(&Path::new("x").with_extension(own)));
    let writer =
        format.and_then(|format| format.writer).filter(|writer| (writer.check)(std::slice::from_ref(signal)).is_none());
    let is_exact = |writer: Writer| match signal.is_complex() {
        true => writer.holds_complex,
        false => writer.holds_floats && signal.medium == Medium::Picture,
    };
    match (signal.medium, format.zip(writer)) {
        (Medium::Sound { .. }, _) => "wav",
        (_, Some((_, writer))) if writer.holds_sound && signal.storage.details().sound.is_some() => {
            // MPEG's streams have no comment by which a result could be known again.
            if ["mpg", "mpeg", "mts"].contains(&own) { "mkv" } else { own }
        }
        (_, Some((format, writer))) if format.kind == Kind::Pictures && is_exact(writer) => format
            .extensions
            .iter()
            .find(|known| known.ends_with(".gz") && file.ends_with(*known))
            .unwrap_or(&format.extensions[0]),
        (Medium::Picture, _) if fits_png(signal) && signal.shape.axes() == 2 => "png",
        (Medium::Picture, _) if signal.shape.axes() > 1 => "tif",
        _ => "npy",
    }
    .to_owned()
}
