//! The kernels, and the constants and files that make up each one's shader.

use std::ops::Range;

use super::direct::{Step, Window};
use super::fft::{Stage, root};
use super::probe;
use super::source::Source;
use crate::backend::Weight;

/// The elements that one workgroup of a reduction takes.
pub const TILE: usize = 2048;
/// Lavapipe ends an invocation's loops, in silence, after 65,535 iterations in all.
pub const MOST_LOOPS: usize = 60_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Element {
    /// One complex number.
    Complex,
    /// Four real maps, as two complex numbers.
    Quad,
}

impl Element {
    pub fn bytes(self) -> usize {
        if self == Self::Quad { 16 } else { 8 }
    }
}

/// What a kernel built on `shrink_maps.wgsl` must look up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Lookups {
    pub weighted: bool,
    pub grouped: bool,
}

/// A shader of `shaders/` by the same name, with what it is specialised for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kernel {
    FftPass { stage: Stage, element: Element, inverse: bool },
    FftPruned { stage: Stage, inverse: bool },
    Analyze { stage: Stage, channels: usize },
    Project { stage: Stage, padded: bool, lookups: Lookups },
    TransformCodes { stage: Stage, stretch: bool, lookups: Lookups },
    Synthesize { stage: Stage, channels: usize, accumulate: bool },
    LambdaSolve { channels: usize },
    Factor { channels: usize },
    RealPart,
    ConvolveCodes { channels: usize, rows: usize },
    CorrelateCodes { channels: usize, rows: usize },
    Regrid,
    Bluestein { stage: Stage, enters: bool, convolves: bool, leaves: bool },
    Combine,
    Weigh,
    Normalize,
    Dot,
    Gate,
    Centre,
    Mask,
    SplitMask,
    CodeNorms(Lookups),
    GroupNorms(Lookups),
    Total { of_codes: bool },
    Direct(Step, Window),
    Tally,
    ProbeCopy,
    ProbeMultiply,
}

/// Splits `count` into equal blocks of at most `most`, and returns their size.
pub fn block(count: usize, most: usize) -> usize {
    count.div_ceil(count.div_ceil(most))
}

/// `0..count` in nearly equal ranges of at most `most`.
pub fn split(count: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
    let size = block(count, most.max(1));
    (0..count).step_by(size).map(move |start| start..count.min(start + size))
}

/// The channels whose sums one invocation keeps in registers.
pub fn channel_block(channels: usize) -> usize {
    block(channels, 3)
}

macro_rules! wgsl {
    ($name:literal) => {
        include_str!(concat!("../../../shaders/", $name, ".wgsl"))
    };
}

macro_rules! named {
    ($name:literal) => {
        ($name, wgsl!($name))
    };
}

impl Kernel {
    fn file(&self) -> (&'static str, &'static str) {
        match self {
            Self::FftPass { .. } => named!("fft_pass"),
            Self::FftPruned { .. } => named!("spectral/fft_pruned"),
            Self::Analyze { .. } => named!("spectral/analyze"),
            Self::Project { .. } => named!("spectral/project"),
            Self::TransformCodes { .. } => named!("spectral/transform_codes"),
            Self::Synthesize { .. } => named!("spectral/synthesize"),
            Self::LambdaSolve { .. } => named!("spectral/lambda_solve"),
            Self::Factor { .. } => named!("factor"),
            Self::RealPart => named!("spectral/real_part"),
            Self::ConvolveCodes { .. } => named!("spectral/convolve_codes"),
            Self::CorrelateCodes { .. } => named!("spectral/correlate_codes"),
            Self::Regrid => named!("spectral/regrid"),
            Self::Bluestein { .. } => named!("bluestein"),
            Self::Combine => named!("combine"),
            Self::Weigh => named!("weigh"),
            Self::Normalize => named!("normalize"),
            Self::Dot => named!("dot"),
            Self::Gate => named!("gate"),
            Self::Centre => named!("centre"),
            Self::Mask => named!("mask"),
            Self::SplitMask => named!("split_mask"),
            Self::CodeNorms(_) => named!("spectral/code_norms"),
            Self::GroupNorms(_) => named!("spectral/group_norms"),
            Self::Total { .. } => named!("total"),
            Self::Tally => named!("tally"),
            Self::ProbeCopy => named!("probe_copy"),
            Self::ProbeMultiply => named!("probe_multiply"),
            Self::Direct(Step::ArrangeQuads, _) => named!("direct/arrange_quads"),
            Self::Direct(Step::ArrangeRows, _) => named!("direct/arrange_rows"),
            Self::Direct(Step::Unfold, _) => named!("direct/unfold"),
            Self::Direct(Step::Fold, _) => named!("direct/fold"),
            Self::Direct(Step::Project, _) => named!("direct/project"),
            Self::Direct(Step::ListCodes, _) => named!("direct/list_codes"),
            Self::Direct(Step::PackCodes, _) => named!("direct/pack_codes"),
            Self::Direct(Step::PlaceCodes, _) => named!("direct/place_codes"),
            Self::Direct(Step::ConvolveCodes, _) => named!("direct/convolve_codes"),
            Self::Direct(Step::CorrelateCodes, _) => named!("direct/correlate_codes"),
            Self::Direct(Step::TotalFilters, _) => named!("direct/total_filters"),
            Self::Direct(Step::Lags, _) => named!("direct/lags"),
            Self::Direct(Step::EmbedLags, _) => named!("direct/embed_lags"),
            Self::Direct(Step::RightSide, _) => named!("direct/right_side"),
            Self::Direct(Step::LambdaSolve, _) => named!("direct/lambda_solve"),
            Self::Direct(Step::CrossTerm, _) => named!("direct/cross_term"),
        }
    }

    pub fn name(&self) -> &'static str {
        self.file().0
    }

    fn stage(&self) -> Option<Stage> {
        match *self {
            Self::FftPass { stage, .. }
            | Self::FftPruned { stage, .. }
            | Self::Bluestein { stage, .. }
            | Self::Analyze { stage, .. }
            | Self::Project { stage, .. }
            | Self::TransformCodes { stage, .. }
            | Self::Synthesize { stage, .. } => Some(stage),
            _ => None,
        }
    }

    pub fn group_size(&self) -> usize {
        match (self.stage(), self) {
            (Some(stage), _) => stage.line.slots() * stage.line.lines(),
            (_, Self::Normalize | Self::Centre | Self::Dot | Self::CodeNorms(_) | Self::Total { .. }) => 64,
            (_, Self::Direct(Step::Project | Step::ListCodes | Step::ConvolveCodes | Step::CorrelateCodes, _)) => 64,
            _ => 128,
        }
    }

    pub fn element(&self) -> Element {
        match *self {
            Self::FftPass { element, .. } => element,
            Self::LambdaSolve { .. } | Self::Factor { .. } | Self::RealPart | Self::Bluestein { .. } => {
                Element::Complex
            }
            Self::Direct(Step::LambdaSolve | Step::CrossTerm, _) => Element::Complex,
            _ => Element::Quad,
        }
    }

    /// The whole shader.
    pub fn source(&self) -> String {
        let mut source = Source::default();
        source.count("GROUP", self.group_size());
        source.text(if self.element() == Element::Quad {
            wgsl!("include/two_complex")
        } else {
            wgsl!("include/one_complex")
        });
        source.text(wgsl!("include/common")).text(wgsl!("include/shrinkage"));
        if let Self::Project { lookups, .. }
        | Self::TransformCodes { lookups, .. }
        | Self::CodeNorms(lookups)
        | Self::GroupNorms(lookups) = self
        {
            source
                .flag("WEIGHTED", lookups.weighted)
                .flag("GROUPED", lookups.grouped)
                .text(wgsl!("include/shrink_maps"));
        }
        if let Some(stage) = self.stage() {
            fft_constants(&mut source, stage).text(wgsl!("include/fft"));
        }
        let (lines, reduce) = (wgsl!("include/lines"), wgsl!("include/reduce"));
        let (scalar_sums, code_sums) = (wgsl!("include/scalar_sums"), wgsl!("include/code_sums"));
        let (partials, triangle) = (wgsl!("include/partials"), wgsl!("include/triangle"));
        let (substitute, halves) = (wgsl!("include/substitute"), wgsl!("include/halves"));
        match *self {
            Self::FftPass { inverse, .. } | Self::FftPruned { inverse, .. } => {
                source.flag("INVERSE", inverse).text(lines)
            }
            Self::Bluestein { enters, convolves, leaves, .. } => {
                source.flag("ENTERS", enters).flag("CONVOLVES", convolves).flag("LEAVES", leaves).text(lines)
            }
            Self::Analyze { channels, .. } => source.count("CHANNELS", channels).text(lines),
            Self::Project { padded, .. } => source.flag("PADDED", padded).text(lines),
            Self::TransformCodes { stretch, .. } => source.flag("STRETCH", stretch).text(lines),
            Self::Synthesize { channels, accumulate, .. } => source
                .count("CHANNELS", channels)
                .count("BLOCK", channel_block(channels))
                .flag("ACCUMULATE", accumulate),
            Self::LambdaSolve { channels } => {
                source.count("CHANNELS", channels).text(partials).text(triangle).text(substitute)
            }
            Self::Factor { channels } => source.count("CHANNELS", channels).text(triangle),
            Self::RealPart => source.text(partials),
            Self::ConvolveCodes { channels, rows } | Self::CorrelateCodes { channels, rows } => {
                source.count("CHANNELS", channels).count("BLOCK", channel_block(channels)).count("ROWS", rows)
            }
            Self::Regrid | Self::Combine | Self::Tally | Self::ProbeCopy => &mut source,
            Self::Gate | Self::Mask | Self::SplitMask | Self::GroupNorms(_) => &mut source,
            Self::ProbeMultiply => source.count("CHAINS", probe::CHAINS).count("LINKS", probe::LINKS),
            Self::Weigh => source
                .count("MULTIPLIER", Weight::Multiplier as usize)
                .count("INVERSE_DIAGONAL", Weight::InverseDiagonal as usize)
                .count("UNUSED", Weight::Unused as usize)
                .text(code_sums),
            Self::Normalize | Self::Centre => source.text(reduce),
            Self::Dot => source.count("TILE", TILE).text(scalar_sums).text(reduce),
            Self::CodeNorms(_) => source.count("TILE", TILE).text(code_sums).text(reduce),
            Self::Total { of_codes } => source.text(if of_codes { code_sums } else { scalar_sums }).text(reduce),
            Self::Direct(Step::Project, window) => window.constants(&mut source).text(code_sums).text(reduce),
            Self::Direct(Step::LambdaSolve, window) => {
                window.constants(&mut source).text(halves).text(triangle).text(substitute)
            }
            Self::Direct(Step::CrossTerm, window) => window.constants(&mut source).text(halves),
            Self::Direct(_, window) => window.constants(&mut source),
        };
        source.text(self.file().1);
        source.finish()
    }
}

fn fft_constants(source: &mut Source, Stage { line, span }: Stage) -> &mut Source {
    let radices: Vec<usize> = line.radices().collect();
    let per_step = |of: &dyn Fn(usize) -> usize| (0..radices.len()).map(of).collect::<Vec<_>>();
    let (cells, gap) = line.cells_and_gap();
    source
        .count("LENGTH", line.length())
        .count("SLOTS", line.slots())
        .count("LINES", line.lines())
        .count("CELLS", cells)
        .count("GAP", gap)
        .flag("CONTIGUOUS", line.contiguous)
        .flag("TWIST", span > 1)
        .count("TWIST_SPAN", span)
        .count("STEPS", radices.len())
        .count("TURNED_STEPS", radices.len() - 1)
        .count("FIRST_RADIX", radices[0])
        .count("LAST_RADIX", line.last_radix())
        .counts("RADIX", radices.clone())
        .counts("SPAN", per_step(&|step| radices[step + 1..].iter().product()))
        .counts("INPUT_PAIRS", per_step(&|step| radices[step].div_ceil(2)))
        .counts("OUTPUT_PAIRS", per_step(&|step| radices[step] / 2 + 1))
        .counts("FIRST_ROOT", per_step(&|step| radices[..step].iter().sum()))
        .complex("ROOTS", radices.iter().flat_map(|&radix| (0..radix).map(move |power| root(power, radix))))
}
