//! The one place where a model gets its defaults.

use dcsc_base::{Error, Message, Result, message, short_number};
use dcsc_core::model::{
    Blocks, Boundary, ComponentWeights, Dictionary, L1Weights, Model, Penalty, Preprocessing, Requirements,
};
use dcsc_core::{Event, Observer};

use crate::{Beta, SolveOptions};

/// The β of signals whose contrast is normalised.
const CONTRAST_BETA: f64 = 0.5;

/// A job's model, before the data have been read. The run then fixes β, and any new scales of the channels.
#[derive(Clone)]
pub struct Resolution {
    pub model: Model,
    /// `None` if β is to be chosen from the data.
    pub beta: Option<Beta>,
    /// The model's factors of β, including any maps.
    pub l1_weights: Option<L1Weights>,
    pub requirements: Requirements,
}

impl Resolution {
    /// Each part comes from its option, or else from the `dictionary`, or else is the default for the inputs. The job has
    /// this many `filters`, and `usual` is the preprocessing that suits its inputs.
    pub fn new(
        options: &SolveOptions,
        dictionary: Option<&Dictionary>,
        filters: usize,
        usual: Preprocessing,
        observer: Observer<'_>,
    ) -> Self {
        let learned = dictionary.and_then(Dictionary::training).map(|training| &training.model);
        let fits_background = options.background_weight.is_some_and(|weight| weight > 0.0);
        let preprocessing = if fits_background { Preprocessing::None } else { usual };
        let mut base = learned.cloned().unwrap_or(Model { preprocessing, ..Model::plain(0.0) });
        if let Some(codes) = &options.initial_codes {
            // The maps of the initial codes include their border.
            base.boundary = codes.model.boundary;
        }
        let inherited_weights = (base.l1_weights.len() == filters).then(|| {
            L1Weights::new(
                "the dictionary",
                vec![filters],
                base.l1_weights.iter().map(|&weight| weight as f32).collect(),
            )
        });
        let l1_weights = options.l1_weights.clone().or(inherited_weights);
        let per_filter = l1_weights.as_ref().filter(|weights| weights.values.len() == filters);
        let preprocessing = options.preprocessing.unwrap_or(base.preprocessing);
        let model = Model {
            band: options.band.unwrap_or(base.band),
            preprocessing,
            cleaning: if preprocessing == Preprocessing::Auto { base.cleaning } else { Default::default() },
            patch_norms: base.patch_norms.filter(|_| {
                options.beta.is_none() && options.target_error.is_none() && preprocessing != Preprocessing::None
            }),
            channel_scales: base.channel_scales,
            boundary: options.boundary.unwrap_or(base.boundary),
            penalty: Penalty {
                beta: 0.0,
                blocks: Blocks::default(),
                l2_weight: options.l2_weight.unwrap_or(base.penalty.l2_weight),
                group_weight: options.group_weight.unwrap_or(base.penalty.group_weight),
                joint_weight: options.joint_weight.unwrap_or(base.penalty.joint_weight),
                non_negative_codes: options.non_negative_codes.unwrap_or(base.penalty.non_negative_codes),
            },
            components: ComponentWeights {
                background_weight: options.background_weight.unwrap_or(base.components.background_weight),
                outlier_weight: options.outlier_weight.unwrap_or(base.components.outlier_weight),
            },
            l1_weights: per_filter
                .iter()
                .flat_map(|weights| weights.values.iter().map(|&weight| weight.into()))
                .collect(),
            has_weight_maps: l1_weights.is_some() && per_filter.is_none(),
        };
        note_inherited(&model, options, observer);
        if (base.has_weight_maps || !base.l1_weights.is_empty()) && l1_weights.is_none() {
            observer(Event::Warning(message!(
                "the dictionary was learned with ",
                [l1_weights],
                " that do not carry over to this job; pass them to solve the same problem"
            )));
        }
        let is_usual = model.preprocessing == Preprocessing::Contrast && !model.components.has_outliers();
        let by_default = is_usual.then_some(CONTRAST_BETA);
        let beta = options.beta.or(learned.map(|model| model.penalty.beta).or(by_default).map(Beta::Value));
        let requirements = Requirements {
            penalty: model.penalty,
            components: model.components,
            schedule: options.schedule,
            has_fixed_rho: options.rho.is_some(),
        };
        Self { model, beta, l1_weights, requirements }
    }

    /// Records the blocks that the inputs give the codes, for filters of this many real or complex `channels`. Fails if
    /// the model has no meaning with them.
    pub fn set_blocks(&mut self, blocks: Blocks, channels: usize) -> Result<()> {
        self.requirements.penalty.blocks = blocks;
        let Model { penalty, preprocessing, channel_scales, .. } = &mut self.model;
        let problem = if blocks.is_complex() && penalty.non_negative_codes {
            message!("complex codes have no sign, so they cannot be non-negative; pass ", [non_negative_codes = false])
        } else if blocks.is_complex() && *preprocessing == Preprocessing::Contrast {
            message!(
                "complex samples have no contrast; pass ",
                [preprocess = "highpass"],
                " or ",
                [preprocess = "none"]
            )
        } else if penalty.joint_weight > 0.0 && channels > 1 {
            message!(
                [joint_weight],
                " ties the codes of separate channels, but these filters have {channels} channels and share one code; ",
                "use filters of one channel, or pass ",
                [joint_weight = 0]
            )
        } else {
            if blocks.is_complex() && channel_scales.len() == channels {
                *channel_scales = channel_scales.iter().flat_map(|&scale| [scale; 2]).collect();
            }
            return Ok(());
        };
        Err(Error::Usage(problem))
    }

    /// The model, once the run has fixed β.
    pub fn with_beta(&self, beta: f64) -> Model {
        Model { penalty: Penalty { beta, ..self.model.penalty }, ..self.model.clone() }
    }
}

/// Names the parts that differ from the plain model although no option asks for them.
fn note_inherited(model: &Model, options: &SolveOptions, observer: Observer<'_>) {
    let Penalty { l2_weight, group_weight, joint_weight, non_negative_codes, .. } = model.penalty;
    let ComponentWeights { background_weight, outlier_weight } = model.components;
    let parts = [
        (options.band.is_none() && !model.band.is_open(), message!([band = model.band])),
        (options.boundary.is_none() && model.boundary != Boundary::Circular, message!([boundary = model.boundary])),
        (options.non_negative_codes.is_none() && non_negative_codes, message!([non_negative_codes])),
        (options.l1_weights.is_none() && !model.l1_weights.is_empty(), message!([l1_weights])),
        (options.l2_weight.is_none() && l2_weight > 0.0, message!([l2_weight = short_number(l2_weight)])),
        (options.group_weight.is_none() && group_weight > 0.0, message!([group_weight = short_number(group_weight)])),
        (options.joint_weight.is_none() && joint_weight > 0.0, message!([joint_weight = short_number(joint_weight)])),
        (
            options.background_weight.is_none() && background_weight > 0.0,
            message!([background_weight = short_number(background_weight)]),
        ),
        (
            options.outlier_weight.is_none() && outlier_weight > 0.0,
            message!([outlier_weight = short_number(outlier_weight)]),
        ),
    ];
    let inherited: Vec<Message> = parts.into_iter().filter_map(|(applies, part)| applies.then_some(part)).collect();
    if !inherited.is_empty() {
        let source =
            if options.initial_codes.is_some() { "the dictionary and the initial codes" } else { "the dictionary" };
        observer(Event::Note(message!("using ", (Message::join(inherited, ", ")), " from {source}")));
    }
}
