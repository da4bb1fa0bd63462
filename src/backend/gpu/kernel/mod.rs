//! The kernels, and what each is specialised for.

mod line;
mod shader;
mod source;
mod stage;
pub mod window;

pub use line::LineFft;
pub use stage::{Stage, root};
pub use window::Window;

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

/// The vectors that `probe_multiply` keeps going, and its steps on each in a round.
pub const CHAINS: usize = 3;
pub const LINKS: usize = 64;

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
    Axpby,
    AxpbyPerFilter,
    Normalize,
    Dot,
    ZeroUnlessPositive,
    SubtractMean,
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

/// A shader of `shaders/direct/` by the same name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Step {
    ArrangeQuads,
    ArrangeRows,
    Unfold,
    Fold,
    Project,
    ListCodes,
    PackCodes,
    PlaceCodes,
    ConvolveCodes,
    CorrelateCodes,
    TotalFilters,
    Lags,
    EmbedLags,
    RightSide,
    LambdaSolve,
    CrossTerm,
}

impl Kernel {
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
            (_, Self::Normalize | Self::SubtractMean | Self::Dot | Self::CodeNorms(_) | Self::Total { .. }) => 64,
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
}
