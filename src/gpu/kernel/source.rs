//! Assembles a shader's text: declares its constants, resolves its includes and unrolls its marked loops.
//!
//! A line `#include "name.wgsl"` adds that file once, however many files ask for it. With `if FLAG` or `if !FLAG`
//! at its end, the line depends on one of the kernel's flags. The file is taken from the `include` folder beside the
//! kernel's shader, or else from `shaders/include`.
//!
//! Butterflies index arrays by their loop counters. Those arrays stay in registers only if the loops
//! are unrolled, which drivers do not promise. The loops marked `// unrolled` are therefore written out here.

use std::collections::HashMap;

use include_dir::{Dir, include_dir};
use rustfft::num_complex::Complex;

static SHADERS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/shaders");

const UNROLL_MARKER: &str = "{ // unrolled";

/// The contents of all files in `shaders/`.
pub fn shader_files<'a>() -> impl Iterator<Item = &'a [u8]> {
    let mut folders = vec![&SHADERS];
    let folders = std::iter::from_fn(move || folders.pop().inspect(|folder| folders.extend(folder.dirs())));
    folders.flat_map(Dir::files).map(|file| file.contents())
}

#[derive(Default)]
pub struct ShaderBuilder {
    text: String,
    /// The value of each constant that may bound a loop, by the name that the loop would use.
    bounds: HashMap<String, usize>,
    flags: HashMap<&'static str, bool>,
    /// The paths in `shaders/` of the files that have been added.
    pub files: Vec<String>,
}

impl ShaderBuilder {
    pub fn count(&mut self, name: &str, value: usize) -> &mut Self {
        self.bounds.insert(name.to_owned(), value);
        self.text(&format!("const {name} = {value}u;"))
    }

    pub fn counts(&mut self, name: &str, values: Vec<usize>) -> &mut Self {
        self.bounds.extend(values.iter().enumerate().map(|(index, &value)| (format!("{name}[{index}]"), value)));
        self.array(name, values.iter().map(|value| format!("{value}u")))
    }

    pub fn complex(&mut self, name: &str, values: impl Iterator<Item = Complex<f64>>) -> &mut Self {
        self.array(name, values.map(|value| format!("vec2f({:?}, {:?})", value.re as f32, value.im as f32)))
    }

    pub fn flag(&mut self, name: &'static str, value: bool) -> &mut Self {
        self.flags.insert(name, value);
        self.text(&format!("const {name} = {value};"))
    }

    /// Adds `shaders/{name}.wgsl` and its includes. The flags must be declared first.
    pub fn shader(&mut self, name: &str) {
        let folder = &name[..name.rfind('/').map_or(0, |slash| slash + 1)];
        self.file(&format!("{name}.wgsl"), folder);
    }

    pub fn finish(self) -> String {
        let mut out = String::new();
        self.unroll(&self.text.lines().collect::<Vec<_>>(), &[], &mut out);
        out
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.text.extend([text, "\n"]);
        self
    }

    /// Adds a file unless it is already there. `folder` is the kernel's folder, with its final slash.
    fn file(&mut self, path: &str, folder: &str) {
        if self.files.iter().any(|added| added == path) {
            return;
        }
        self.files.push(path.to_owned());
        let contents = SHADERS.get_file(path).and_then(|file| file.contents_utf8());
        for line in contents.unwrap_or_else(|| panic!("shaders/{path} does not exist")).lines() {
            match line.strip_prefix("#include ") {
                Some(directive) => self.include(directive, folder),
                None => self.text.extend([line, "\n"]),
            }
        }
    }

    /// `directive` is the text after `#include`.
    fn include(&mut self, directive: &str, folder: &str) {
        let (name, condition) =
            directive.split_once(" if ").map_or((directive, None), |(name, flag)| (name, Some(flag)));
        if condition.is_none_or(|condition| self.is_true(condition)) {
            let shared = format!("include/{}", name.trim_matches('"'));
            let local = format!("{folder}{shared}");
            self.file(if SHADERS.contains(&local) { &local } else { &shared }, folder);
        }
    }

    /// Evaluates `FLAG` or `!FLAG`.
    fn is_true(&self, condition: &str) -> bool {
        let flag = condition.trim_start_matches('!');
        let value = self.flags.get(flag).unwrap_or_else(|| panic!("the kernel does not declare the flag {flag}"));
        *value != condition.starts_with('!')
    }

    fn array(&mut self, name: &str, items: impl Iterator<Item = String>) -> &mut Self {
        self.text(&format!("const {name} = array({});", items.collect::<Vec<_>>().join(", ")))
    }

    /// Copies `lines` to `out`, with the marked loops unrolled. A marked loop reads
    /// `for (var i = 1u; i < BOUND; i++) {`, where BOUND is a constant or an element of a constant array. With `i--`
    /// the loop runs down from BOUND − 1. The loop ends at the next brace with the same indentation.
    fn unroll(&self, mut lines: &[&str], counters: &[(&str, usize)], out: &mut String) {
        while let Some((&line, rest)) = lines.split_first() {
            lines = rest;
            if !line.ends_with(UNROLL_MARKER) {
                out.extend([line, "\n"]);
                continue;
            }
            let words: Vec<&str> = line.split([' ', ';']).filter(|word| !word.is_empty()).collect();
            let ["for", "(var", counter, "=", start, _, "<", bound, step, ..] = words[..] else {
                panic!("this loop does not have the form that can be unrolled: {line}")
            };
            let bound = counters.iter().fold(bound.to_owned(), |bound, (name, value)| {
                bound.replace(&format!("[{name}]"), &format!("[{value}]"))
            });
            let values: Vec<usize> = match start.trim_end_matches('u').parse() {
                Ok(start) if step.contains("++") => (start..self.bounds[&bound]).collect(),
                _ => (0..self.bounds[&bound]).rev().collect(),
            };
            let indent = &line[..line.len() - line.trim_start().len()];
            let end = lines.iter().position(|line| line.strip_prefix(indent) == Some("}")).expect("the loop ends");
            for value in values {
                out.push_str(&format!("{indent}{{ const {counter} = {value}u;\n"));
                self.unroll(&lines[..end], &[counters, &[(counter, value)]].concat(), out);
                out.extend([indent, "}\n"]);
            }
            lines = &lines[end + 1..];
        }
    }
}
