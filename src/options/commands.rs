//! Which options each command has.

use super::{BlurOptions, Declared, DecodeOptions, Flag, FrontEnd, ReadOptions, ThreadOptions};
use crate::{DeviceOptions, LearnOptions, RestoreOptions, SolveOptions};

/// An option, with the text of its default unless that is `None`.
pub type Declaration = (Flag, Option<String>);

/// The options of a command, or of Python's function of the same name.
pub fn declarations(command: &str, front_end: FrontEnd) -> Vec<Declaration> {
    fn of<O: Declared>() -> Vec<Declaration> {
        let mut all = Vec::new();
        O::default().visit(&mut |flag, text| all.push((flag, text())));
        all
    }
    let groups = match command {
        "learn" => vec![of::<LearnOptions>(), of::<ThreadOptions>(), of::<ReadOptions>()],
        "encode" => vec![of::<SolveOptions>(), of::<ThreadOptions>(), of::<ReadOptions>()],
        "decode" => vec![of::<DecodeOptions>()],
        "denoise" | "inpaint" => vec![of::<RestoreOptions>(), of::<ThreadOptions>(), of::<ReadOptions>()],
        "deblur" => vec![of::<BlurOptions>(), of::<RestoreOptions>(), of::<ThreadOptions>(), of::<ReadOptions>()],
        "reconstruct" => vec![of::<RestoreOptions>(), of::<ThreadOptions>()],
        "convert" => vec![of::<ReadOptions>()],
        "verify" | "bench" => vec![of::<DeviceOptions>(), of::<ThreadOptions>()],
        _ => Vec::new(),
    };
    let applies = |(flag, _): &Declaration| flag.is_for(command) && flag.front_end.is_none_or(|only| only == front_end);
    groups.into_iter().flatten().filter(applies).collect()
}
