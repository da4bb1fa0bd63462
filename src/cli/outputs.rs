//! Which files a command writes, settled before it does any work.

use std::path::{Path, PathBuf};

use crate::io::StagedFiles;
use crate::{Dictionary, Error, Observer, Result, Signal, draw, io};

use super::console::{print, say};

/// The files that a command reads or has promised to write.
pub struct Outputs {
    inputs: Vec<PathBuf>,
    claimed: Vec<PathBuf>,
}

impl Outputs {
    /// `inputs` may name folders.
    pub fn apart_from<'a>(inputs: impl IntoIterator<Item = &'a PathBuf>, recursive: bool) -> Result<Self> {
        let files: Result<Vec<_>> =
            inputs.into_iter().map(|input| io::list_files(input, recursive, &mut |_| {})).collect();
        Ok(Self { inputs: files?.concat(), claimed: Vec::new() })
    }

    /// `given` by `flag`, or else the first free name like `default`, along with the files of the
    /// same name and the `beside` extensions.
    pub fn choose(&mut self, flag: &str, given: Option<PathBuf>, default: &Path, beside: &[&str]) -> Result<PathBuf> {
        let family = |path: &Path| {
            beside.iter().map(|other| path.with_extension(other)).chain([path.to_owned()]).collect::<Vec<_>>()
        };
        let extension = default.extension().unwrap_or_default();
        let path = given.unwrap_or_else(|| {
            let taken = |path: &PathBuf| {
                path.symlink_metadata().is_ok() || self.claimed.iter().any(|other| io::same_file(path, other))
            };
            let free = io::numbered_names(default).find(|path| !family(path).iter().any(taken));
            let free = free.expect("numbers do not run out");
            if free != default {
                say(format!("the name {} is taken, so the output is {}", default.display(), free.display()));
            }
            free
        });
        for file in family(&path).into_iter().rev() {
            self.check_apart(flag, &file)?;
            io::check_output(&file)?;
            if !path.extension().is_some_and(|given| given.eq_ignore_ascii_case(extension)) {
                return Err(Error::Usage(format!("{flag} {} must end in .{}", path.display(), extension.display())));
            }
            self.claimed.push(file);
        }
        Ok(path)
    }

    /// Makes sure that signals like these can be written to `-o`, and returns the files that they would be.
    pub fn check_signals(&self, path: &Path, signals: &[Signal]) -> Result<Vec<PathBuf>> {
        let files = io::signal_files(path, signals)?;
        for file in &files {
            self.check_apart("-o", file)?;
            if file != path && path.exists() && !path.is_dir() {
                return Err(Error::file(path, "it is a file, but a name with no extension means a folder; change -o"));
            }
            // A folder that is still to be made needs what a file of its name would.
            io::check_output(if path.is_dir() { file } else { path.components().as_path() })?;
        }
        Ok(files)
    }

    fn check_apart(&self, flag: &str, file: &Path) -> Result<()> {
        let inputs = if file.exists() { &self.inputs[..] } else { &[] };
        match inputs.iter().chain(&self.claimed).any(|other| io::same_file(file, other)) {
            true => {
                Err(Error::file(file, format!("writing it would replace an input or another output; change {flag}")))
            }
            false => Ok(()),
        }
    }
}

/// Where that which does not fit in memory waits. The system's own folder is often in memory too.
pub fn spill_folder(output: &Path) -> PathBuf {
    let beside = io::folder_of(output);
    std::env::var_os("TMPDIR").filter(|folder| !folder.is_empty()).map_or_else(|| beside.to_owned(), PathBuf::from)
}

/// The extensions of the pictures of filters with this many axes.
pub fn picture_kinds(axes: usize) -> &'static [&'static str] {
    if axes == 3 { &["png", "gif"] } else { &["png"] }
}

/// Draws the filters to `png`, and video filters also to a GIF beside it.
pub fn draw_filters(staged: &mut StagedFiles, png: &Path, dictionary: &Dictionary) -> Result<()> {
    staged.drawing(png, draw::png(dictionary))?;
    draw::gif(dictionary).map_or(Ok(()), |gif| staged.drawing(&io::name_for_drawing(&png.with_extension("gif")), gif))
}

/// Prints the `report`, and puts the outputs in place. A command that cannot print has failed, so it
/// replaces nothing; but its work is not thrown away.
pub fn finish(mut staged: StagedFiles, report: Option<String>) -> Result<()> {
    let printed = report.map_or(Ok(()), print);
    if printed.is_err() {
        staged.keep_older();
    }
    staged.commit()?.iter().for_each(|path| wrote(path));
    printed
}

fn wrote(path: &Path) {
    say(format!("wrote {}", path.display()));
}

/// Signals for `-o`.
pub fn draft_signals(path: &Path, signals: &[Signal], observer: Observer<'_>) -> Result<StagedFiles> {
    let mut staged = StagedFiles::default();
    staged.signals(path, signals, observer)?;
    if path.is_dir() {
        wrote(path);
    }
    Ok(staged)
}
