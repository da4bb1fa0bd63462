//! The constants and files that make up each kernel's shader.

use super::source::Source;
use super::{CHAINS, Element, Kernel, LINKS, Stage, Step, root};
use crate::backend::FilterWeight;
use crate::backend::gpu::sizes::{TILE, channel_block};

macro_rules! wgsl {
    ($name:literal) => {
        include_str!(concat!("../../../../shaders/", $name, ".wgsl"))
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
            Self::Axpby => named!("axpby"),
            Self::AxpbyPerFilter => named!("axpby_per_filter"),
            Self::Normalize => named!("normalize"),
            Self::Dot => named!("dot"),
            Self::ZeroUnlessPositive => named!("zero_unless_positive"),
            Self::SubtractMean => named!("subtract_mean"),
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
        let lines = wgsl!("include/lines");
        let reduce = wgsl!("include/reduce");
        let scalar_sums = wgsl!("include/scalar_sums");
        let code_sums = wgsl!("include/code_sums");
        let partials = wgsl!("include/partials");
        let triangle = wgsl!("include/triangle");
        let substitute = wgsl!("include/substitute");
        let halves = wgsl!("include/halves");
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
            Self::Regrid | Self::Axpby | Self::Tally | Self::ProbeCopy => &mut source,
            Self::ZeroUnlessPositive | Self::Mask | Self::SplitMask | Self::GroupNorms(_) => &mut source,
            Self::ProbeMultiply => source.count("CHAINS", CHAINS).count("LINKS", LINKS),
            Self::AxpbyPerFilter => source
                .count("MULTIPLIER", FilterWeight::Multiplier as usize)
                .count("INVERSE_DIAGONAL", FilterWeight::InverseDiagonal as usize)
                .count("UNUSED", FilterWeight::Unused as usize)
                .text(code_sums),
            Self::Normalize | Self::SubtractMean => source.text(reduce),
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
