//! Lays out the report as one HTML file, with no scripts and no external resources.

use dcsc_base::{four_digits, message};

use super::html::Html;
use super::reconstruction::Reconstruction;
use super::{chart, spell};
use crate::cli::console::{format_number, stop_reason};
use crate::cli::show::{describe_channels, describe_weights};
use crate::{Coverage, Dictionary, FilterUsage, Record, Report, Result, Signal, draw, quality};

const MAX_SNAPSHOTS: usize = 7;
const MAX_FILTERS: usize = 300;
const MAX_WARNINGS: usize = 10;

pub struct ReportPage<'a> {
    pub dictionary: &'a Dictionary,
    pub report: &'a Report,
    /// Earlier dictionaries, each with its iteration.
    pub snapshots: Vec<(usize, &'a Dictionary)>,
    /// `None` if no input could be read.
    pub reconstruction: Option<Result<Reconstruction>>,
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

impl ReportPage<'_> {
    pub fn to_html(&self) -> String {
        let sections = [
            ("The filters during learning", self.evolution()),
            ("The objective", self.objective()),
            ("An input and its reconstruction", self.reconstruction()),
            ("How much each filter is used", self.usage()),
            ("The command to repeat the run", Html::text(self.command).within("pre")),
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
            Coverage::LastBatch => "examples of the last batch",
        };
        let preprocessing =
            dictionary.training().map_or(String::new(), |training| training.model.preprocessing.to_string());
        let facts = [
            (
                "Filters",
                format!("{} of {}, with {}", dictionary.count(), dictionary.size, describe_channels(dictionary)),
            ),
            ("Objective", format!("{}, over {} {covered}", format_number(report.objective), report.examples)),
            ("Data term", format_number(report.data_term)),
            ("Nonzero codes", format!("{} ({:.2}%)", report.nonzeros, 100.0 * report.density)),
            ("β", four_digits(report.beta) + &describe_weights(&report.model)),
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
        // The first snapshots differ least from each other, so all but the very first are dropped first.
        let later = self.snapshots.iter().skip(self.snapshots.len().saturating_sub(MAX_SNAPSHOTS) + 1);
        let shown =
            self.snapshots.first().into_iter().chain(later).copied().chain([(self.report.iterations, self.dictionary)]);
        shown
            .map(|(iteration, snapshot)| filters(snapshot, &format!("iteration {iteration}")))
            .collect::<Html>()
            .within(r#"div class="steps""#)
    }

    fn objective(&self) -> Html {
        let history = &self.report.history;
        let y_label = if self.report.covers == Coverage::LastBatch { "objective of each batch" } else { "objective" };
        let chart_against = |x_label: &str, x_of: fn(&Record) -> f64| {
            let points: Vec<_> = history.iter().map(|record| (x_of(record), record.objective)).collect();
            let svg = chart::curve(&points, chart::axis_range(points.iter().map(|point| point.1)), x_label, y_label);
            Html::image("svg+xml", svg.as_bytes(), &format!("{y_label} against {x_label}"))
        };
        let charts = [
            chart_against("iteration", |record| record.iteration as f64),
            chart_against("seconds", |record| record.seconds),
        ];
        Html::from_iter(charts).within(r#"div class="halves""#)
    }

    fn reconstruction(&self) -> Html {
        let Reconstruction { input, rebuilt, psnr, events } = match &self.reconstruction {
            Some(Ok(reconstruction)) => reconstruction,
            Some(Err(error)) => {
                return remark(message!("The first input could not be encoded: ", (error.clone())).spelled(spell));
            }
            None => return remark("No input could be read a second time."),
        };
        let range = if input.is_complex() { (0.0, quality::peak(input)) } else { input.range() };
        let show = |signal: &Signal, caption: &str| {
            if signal.shape.axes() > 1 {
                return figure(Html::image("png", &draw::signal_png(signal, range.0, range.1), caption), caption);
            }
            let first_channel = |signal: &Signal| match signal.is_complex() {
                true => {
                    signal.shape.complex_values(&signal.samples).take(signal.shape.volume()).map(|z| z.norm()).collect()
                }
                false => signal.samples[..signal.shape.volume()].to_vec(),
            };
            let points: Vec<_> =
                first_channel(signal).into_iter().enumerate().map(|(index, value)| (index as f64, value)).collect();
            let svg = chart::curve(
                &points,
                chart::axis_range([first_channel(input), first_channel(rebuilt)].concat().into_iter()),
                "sample",
                "",
            );
            figure(Html::image("svg+xml", svg.as_bytes(), caption), caption)
        };
        let pair = [show(input, &input.name), show(rebuilt, &format!("rebuilt from its codes: PSNR {psnr:.1} dB"))];
        let complex = match (input.is_complex(), input.shape.axes()) {
            (false, _) => "",
            (true, 1) => " The curves are magnitudes.",
            (true, _) => " The brightness is the magnitude, and the hue is the phase.",
        };
        let explanation = format!(
            "This is the central {} of the first input, encoded again with the learned filters. For a clip, the middle \
             frame is shown. If the channels are not colours, the first channel is shown.{complex}",
            input.shape
        );
        let events = events.as_ref().map(|events| match events {
            Ok(trace) => {
                let caption = "the events in this stretch: a dot's area is the amplitude, and a hollow dot is negative";
                figure(Html::image("png", &draw::events_png(trace), caption), caption)
            }
            Err(error) => remark(message!("No events are shown: ", (error.clone())).spelled(spell)),
        });
        [Html::from_iter(pair).within(r#"div class="halves pixels""#), remark(explanation)]
            .into_iter()
            .chain(events)
            .collect()
    }

    fn usage(&self) -> Html {
        let usage = &self.report.filters;
        let order = self.dictionary.order();
        let largest = usage[order[0]].explained_variance.max(f64::MIN_POSITIVE);
        let cell = |&filter: &usize| {
            let FilterUsage { nonzeros, explained_variance, held_out_variance } = usage[filter];
            let held_out =
                held_out_variance.map_or(String::new(), |share| format!(" ({:.1}% held out)", 100.0 * share));
            let picture =
                Html::image("png", &draw::filters_png(self.dictionary, &[filter]), &format!("filter {filter}"));
            let caption = format!("#{filter}: {:.1}%{held_out}, {nonzeros}\u{a0}codes", 100.0 * explained_variance);
            figure(Html::from_iter([picture, Html::meter(explained_variance.max(0.0) / largest)]), &caption)
        };
        let unused = usage.iter().filter(|usage| usage.nonzeros == 0).count();
        let limit_note = if order.len() > MAX_FILTERS {
            format!(" The first {MAX_FILTERS} filters are shown.")
        } else {
            String::new()
        };
        Html::from_iter([
            remark(format!(
                "Each caption gives the filter's number, the variance that it explains, and its nonzero codes. Unused filters: {unused}.{limit_note}"
            )),
            order.iter().take(MAX_FILTERS).map(cell).collect::<Html>().within(r#"div class="usage""#),
        ])
    }
}
