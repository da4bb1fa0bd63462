//! Assembles a shader from constants and files, and writes out the loops marked `// unrolled`.
//!
//! Butterflies index arrays by their loop counters. Those arrays stay in registers only if the loops
//! are unrolled, which drivers do not promise.

use std::collections::HashMap;

use rustfft::num_complex::Complex;

const MARK: &str = "{ // unrolled";

#[derive(Default)]
pub struct Source {
    text: String,
    /// The value of each constant that may bound a loop, under the name that a loop would use.
    bounds: HashMap<String, usize>,
}

impl Source {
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

    pub fn flag(&mut self, name: &str, value: bool) -> &mut Self {
        self.text(&format!("const {name} = {value};"))
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.text.extend([text, "\n"]);
        self
    }

    pub fn finish(self) -> String {
        let mut out = String::new();
        self.unroll(&self.text.lines().collect::<Vec<_>>(), &[], &mut out);
        out
    }

    fn array(&mut self, name: &str, items: impl Iterator<Item = String>) -> &mut Self {
        self.text(&format!("const {name} = array({});", items.collect::<Vec<_>>().join(", ")))
    }

    /// A marked loop reads `for (var i = 1u; i < BOUND; i++) {`, where BOUND is a constant or an
    /// element of one; with `i--` it runs down from BOUND − 1. It ends at its own indentation.
    fn unroll(&self, mut lines: &[&str], counters: &[(&str, usize)], out: &mut String) {
        while let Some((&line, rest)) = lines.split_first() {
            lines = rest;
            if !line.ends_with(MARK) {
                out.extend([line, "\n"]);
                continue;
            }
            let words: Vec<&str> = line.split([' ', ';']).filter(|word| !word.is_empty()).collect();
            let ["for", "(var", counter, "=", start, _, "<", bound, step, ..] = words[..] else {
                unreachable!("not a loop that can be unrolled: {line}")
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
