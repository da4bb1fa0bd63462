//! Chooses and checks the output files before a command does any work, and puts them in place afterwards.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use dcsc_base::{Depth, message};

use super::console::{print, print_message};
use crate::input::{expand_wildcards, list_files};
use crate::memory::MemoryBudget;
use crate::output::{
    StagedFiles, check_holds_floats, check_output, check_replaceable, drawing_path, folder_of, numbered_names,
    resolved, signal_files, would_clip,
};
use crate::{Dictionary, Error, Observer, Result, Signal, draw};

/// The allocator may still hold much of what the job has freed.
const FRACTION_FOR_PICTURE: f64 = 0.2;

/// Chooses output paths that replace neither an input nor another output.
pub struct OutputPaths {
    /// The [`resolved`] paths of the inputs, and of the outputs that have been chosen so far.
    taken: HashSet<PathBuf>,
}

impl OutputPaths {
    /// `inputs` are the files and folders that the command reads.
    pub fn new<'a>(inputs: impl IntoIterator<Item = &'a PathBuf>, recursive: bool) -> Result<Self> {
        let files: Result<Vec<_>> =
            expand_wildcards(inputs).iter().map(|input| list_files(input, recursive, &mut |_| {})).collect();
        Ok(Self { taken: files?.iter().flatten().map(|file| resolved(file)).collect() })
    }

    /// Returns the path that was `given` with `flag`, or else the first free numbered name based on `default`.
    /// Also reserves the files with the same name and the extensions in `companions`.
    pub fn choose(
        &mut self,
        flag: &str,
        given: Option<PathBuf>,
        default: &Path,
        companions: &[&str],
    ) -> Result<PathBuf> {
        let with_companions = |path: &Path| {
            companions.iter().map(|other| path.with_extension(other)).chain([path.to_owned()]).collect::<Vec<_>>()
        };
        let extension = default.extension().unwrap_or_default();
        let path = given.unwrap_or_else(|| {
            let is_taken = |path: &PathBuf| path.symlink_metadata().is_ok() || self.taken.contains(&resolved(path));
            let free = numbered_names(default).find(|path| !with_companions(path).iter().any(is_taken));
            let free = free.expect("numbers do not run out");
            if free != default {
                print_message(format!("the name {} is taken, so the output is {}", default.display(), free.display()));
            }
            free
        });
        for file in with_companions(&path).into_iter().rev() {
            self.check_no_overwrite(flag, &file)?;
            check_output(&file)?;
            if !path.extension().is_some_and(|given| given.eq_ignore_ascii_case(extension)) {
                return Err(Error::Usage(message!(
                    "{flag} ",
                    (path.display()),
                    " must end in .",
                    (extension.display().to_string())
                )));
            }
            self.taken.insert(resolved(&file));
        }
        Ok(path)
    }

    /// Checks that signals of these shapes can be written to `path`, and returns the files that would be written.
    pub fn check_signals(&self, path: &Path, signals: &[Signal]) -> Result<Vec<PathBuf>> {
        let files = signal_files(path, signals)?;
        for file in &files {
            self.check_no_overwrite("-o", file)?;
            if file != path && path.exists() && !path.is_dir() {
                return Err(Error::file(
                    path,
                    "this is an existing file, but a name with no extension means a folder; change -o",
                ));
            }
            check_replaceable(file)?;
        }
        // A folder that does not exist yet is checked like a new file of the same name.
        check_output(if path.is_dir() { &files[0] } else { path.components().as_path() })?;
        Ok(files)
    }

    fn check_no_overwrite(&self, flag: &str, file: &Path) -> Result<()> {
        match self.taken.contains(&resolved(file)) {
            true => Err(Error::file(
                file,
                format!("writing this file would replace an input or another output; change {flag}"),
            )),
            false => Ok(()),
        }
    }
}

/// The folder for data that does not fit in memory: `TMPDIR`, or else the folder of `output`. The system's temporary
/// folder is not the default, because it is often held in memory.
pub fn spill_folder(output: &Path) -> PathBuf {
    let output_folder = folder_of(output);
    std::env::var_os("TMPDIR")
        .filter(|folder| !folder.is_empty())
        .map_or_else(|| output_folder.to_owned(), PathBuf::from)
}

/// Stages a picture of the filters at `png`. Video filters also get a GIF of the same name.
pub fn draw_filters(
    staged: &mut StagedFiles,
    png: &Path,
    dictionary: &Dictionary,
    max_memory: Option<u64>,
) -> Result<()> {
    let shown = draw::shown_filters(dictionary, FRACTION_FOR_PICTURE * MemoryBudget::new(max_memory, 1).limit);
    if shown.len() < dictionary.count() {
        print_message(format!("{} shows only the {} strongest filters", png.display(), shown.len()));
    }
    staged.drawing(png, draw::filters_png(dictionary, &shown))?;
    draw::gif(dictionary).map_or(Ok(()), |gif| staged.drawing(&drawing_path(&png.with_extension("gif")), gif))
}

/// Prints the `report`, and moves the staged files into place. If printing fails, the command fails: it then
/// replaces no existing file, but it still saves its results.
pub fn finish(mut staged: StagedFiles, report: Option<String>) -> Result<()> {
    let printed = report.map_or(Ok(()), print);
    if printed.is_err() {
        staged.avoid_overwriting();
    }
    staged.commit()?.iter().for_each(|path| print_written(path));
    printed
}

fn print_written(path: &Path) {
    print_message(format!("wrote {}", path.display()));
}

/// Stages `signals` for the file or folder at `path`.
pub fn stage_signals(path: &Path, signals: &[Signal], observer: Observer<'_>) -> Result<StagedFiles> {
    let mut staged = StagedFiles::default();
    staged.signals(path, signals, observer)?;
    if path.is_dir() {
        print_written(path);
    }
    Ok(staged)
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum OutputType {
    Auto,
    Same,
    Float32,
}

#[derive(clap::Args)]
pub struct OutputTypeFlag {
    /// The type of the written samples. `auto` is the input's, unless that would clip much of the result. float32 keeps the input's units, and neither rounds nor clips
    #[arg(long, value_name = "TYPE", default_value = "auto")]
    output_type: OutputType,
}

impl OutputTypeFlag {
    pub fn keeps_type(&self) -> bool {
        self.output_type != OutputType::Float32
    }

    /// Decides `auto` for these results.
    pub fn choose(&mut self, output: &Path, signals: &[Signal]) {
        if self.output_type == OutputType::Auto && would_clip(output, signals) {
            print_message("the input's integers would clip much of the result, so it is written as float32");
            self.output_type = OutputType::Float32;
        }
    }

    pub fn apply(&self, signals: Vec<Signal>) -> Vec<Signal> {
        if self.keeps_type() { signals } else { signals.into_iter().map(Signal::into_float32).collect() }
    }

    /// Runs [`OutputPaths::check_signals`] before the signals are converted. In a folder, the type decides the names.
    pub fn check_files(&self, paths: &OutputPaths, output: &Path, signals: &mut [Signal]) -> Result<Vec<PathBuf>> {
        if !self.keeps_type() {
            check_holds_floats(output)?;
        }
        let depths: Vec<Depth> = signals.iter().map(|signal| signal.storage.depth).collect();
        signals.iter_mut().filter(|_| !self.keeps_type()).for_each(|signal| signal.storage.depth = Depth::Float32);
        let files = paths.check_signals(output, signals);
        signals.iter_mut().zip(depths).for_each(|(signal, depth)| signal.storage.depth = depth);
        files
    }
}
