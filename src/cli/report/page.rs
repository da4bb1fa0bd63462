//! The page: one file, with no script and nothing to fetch.

use super::chart;
use super::example::Example;
use super::html::Html;
use crate::cli::console::{number, stop_reason};
use crate::{Coverage, Dictionary, Record, Report, Result, Signal, draw};

const MAX_SNAPSHOTS: usize = 7;
const MAX_FILTERS: usize = 300;
const MAX_WARNINGS: usize = 10;

pub struct Page<'a> {
    pub dictionary: &'a Dictionary,
    pub report: &'a Report,
    /// With their iterations.
    pub earlier: Vec<(usize, &'a Dictionary)>,
    pub example: Option<Result<Example>>,
    /// For each filter, its nonzero codes and their ℓ1 norm.
    pub usage: &'a [(usize, f64)],
    pub warnings: &'a [String],
    pub command: &'a str,
}

fn figure(content: Html, caption: &str) -> Html {
    Html::from_iter([content, Html::text(caption).within("figcaption")]).within("figure")
}

fn filters(dictionary: &Dictionary, caption: &str) -> Html {
    figure(Html::image("png", &draw::png(dictionary), caption), caption)
}

fn remark(text: impl std::fmt::Display) -> Html {
    Html::text(text).within(r#"p class="remark""#)
}

impl Page<'_> {
    pub fn to_html(&self) -> String {
        let sections = [
            ("The filters as they evolved", self.evolution()),
            ("The objective", self.objective()),
            ("An input and its reconstruction", self.reconstruction()),
            ("How much each filter is used", self.usage()),
            ("To repeat the run", Html::text(self.command).within("pre")),
        ];
        let sections = sections.into_iter().flat_map(|(title, content)| [Html::text(title).within("h2"), content]);
        let warnings =
            self.warnings.iter().take(MAX_WARNINGS).map(|text| Html::text(text).within(r#"p class="warning""#));
        let body: Html = warnings.chain([self.summary()]).chain(sections).collect();
        format!("{}{body}</html>\n", include_str!("page.html"))
    }

    fn summary(&self) -> Html {
        let Self { dictionary, report, .. } = self;
        let device = &self.report.device;
        let covered = match report.covers {
            Coverage::Inputs => "examples",
            Coverage::Crops => "crops",
            Coverage::LastBatch => "examples, the last batch",
        };
        let preprocessing = dictionary.training().map_or(String::new(), |own| own.preprocessing.to_string());
        let facts = [
            (
                "Filters",
                format!("{} of {}, with {} channel(s)", dictionary.count(), dictionary.size, dictionary.channels),
            ),
            ("Objective", format!("{}, over {} {covered}", number(report.objective), report.examples)),
            ("Data term", number(report.data_term)),
            ("Nonzero codes", format!("{} ({:.2}%)", report.nonzeros, 100.0 * report.density)),
            ("β", crate::job::short(report.beta)),
            ("Preprocessing", preprocessing),
            ("Iterations", format!("{} in {:.2} s ({})", report.iterations, report.seconds, stop_reason(report))),
            ("Solver", format!("the {} schedule, with the {} coder", report.schedule, report.coder)),
            ("Device", format!("{} ({}, {})", device.name, device.backend, device.driver)),
            ("Version", format!("dcsc-gpu {}", report.version)),
        ];
        let list: Html = facts
            .iter()
            .flat_map(|(name, fact)| [Html::text(name).within("dt"), Html::text(fact).within("dd")])
            .collect();
        Html::from_iter([filters(dictionary, "the learned filters"), list.within("dl")]).within(r#"div class="halves""#)
    }

    fn evolution(&self) -> Html {
        // The first few differ least.
        let later = self.earlier.iter().skip(self.earlier.len().saturating_sub(MAX_SNAPSHOTS) + 1);
        let shown =
            self.earlier.first().into_iter().chain(later).copied().chain([(self.report.iterations, self.dictionary)]);
        shown.map(|(at, own)| filters(own, &format!("iteration {at}"))).collect::<Html>().within(r#"div class="steps""#)
    }

    fn objective(&self) -> Html {
        let history = &self.report.history;
        let up = if self.report.covers == Coverage::LastBatch { "objective of each batch" } else { "objective" };
        let against = |name: &str, of: fn(&Record) -> f64| {
            let points: Vec<_> = history.iter().map(|record| (of(record), record.objective)).collect();
            let svg = chart::curve(&points, chart::span(points.iter().map(|point| point.1)), [name, up]);
            Html::image("svg+xml", svg.as_bytes(), &format!("{up} against {name}"))
        };
        let charts =
            [against("iteration", |record| record.iteration as f64), against("seconds", |record| record.seconds)];
        Html::from_iter(charts).within(r#"div class="halves""#)
    }

    fn reconstruction(&self) -> Html {
        let Example { input, rebuilt, psnr } = match &self.example {
            Some(Ok(example)) => example,
            Some(Err(error)) => return remark(format!("The first input could not be coded: {error}")),
            None => return remark("No input could be read a second time."),
        };
        let (least, most) = input.range();
        let show = |signal: &Signal, caption: &str| {
            if signal.shape.axes() > 1 {
                return figure(Html::image("png", &draw::signal_png(signal, (least, most)), caption), caption);
            }
            let first = |signal: &Signal| signal.samples[..signal.shape.volume()].to_vec();
            let points: Vec<_> = first(signal).into_iter().enumerate().map(|(at, value)| (at as f64, value)).collect();
            let svg =
                chart::curve(&points, chart::span([first(input), first(rebuilt)].concat().into_iter()), ["sample", ""]);
            figure(Html::image("svg+xml", svg.as_bytes(), caption), caption)
        };
        let pair = [show(input, &input.name), show(rebuilt, &format!("rebuilt from its codes: PSNR {psnr:.1} dB"))];
        let how = format!(
            "The middle {} of the first input, coded anew with the learned filters. A clip shows its middle frame, and \
             channels that are not colours show the first.",
            input.shape
        );
        Html::from_iter([Html::from_iter(pair).within(r#"div class="halves pixels""#), remark(how)])
    }

    fn usage(&self) -> Html {
        let mut order: Vec<(usize, &(usize, f64))> = self.usage.iter().enumerate().collect();
        order.sort_by(|a, b| b.1.1.total_cmp(&a.1.1));
        let total = self.usage.iter().map(|(_, norm)| norm).sum::<f64>().max(f64::MIN_POSITIVE);
        let most = order.first().map_or(0.0, |(_, (_, norm))| *norm).max(f64::MIN_POSITIVE);
        let filters: Vec<&[f64]> = self.dictionary.filters().collect();
        let channels = self.dictionary.channels;
        let size = self.dictionary.size;
        let precision = self.dictionary.precision;
        let cell = |&(filter, &(count, norm)): &(usize, &(usize, f64))| {
            let values = filters[filter].to_vec();
            let alone = Dictionary { channels, size, sizes: Vec::new(), values, precision, training: None };
            let picture = Html::image("png", &draw::png(&alone), &format!("filter {filter}"));
            let caption = format!("#{filter}: {:.1}%, {count}\u{a0}codes", 100.0 * norm / total);
            figure(Html::from_iter([picture, Html::meter(norm / most)]), &caption)
        };
        let unused = self.usage.iter().filter(|(count, _)| *count == 0).count();
        let cut =
            if order.len() > MAX_FILTERS { format!(" The {MAX_FILTERS} most used are shown.") } else { String::new() };
        Html::from_iter([
            remark(format!("Each filter's share of ‖z‖₁, and its nonzero codes. Unused filters: {unused}.{cut}")),
            order.iter().take(MAX_FILTERS).map(cell).collect::<Html>().within(r#"div class="usage""#),
        ])
    }
}
