//! What ties a checkpoint to its job: the inputs, and the options that change the result.

use std::collections::BTreeMap;

use dcsc_base::{Medium, Message, Setting, Shape, Signal, message};
use dcsc_core::model::{Dictionary, DictionaryShape, Model, Preprocessing, digest};
use rayon::prelude::*;

use crate::io::Inputs;
use crate::options::{Beta, LearnOptions, Start, identity};
use crate::ranks::Ranks;
use crate::resolve::Resolution;
use crate::store::{CheckpointMeta, InputDigest, RELEASE};

/// The values of the options whose defaults depend on the data.
pub struct ResolvedOptions<'a> {
    pub dictionary: DictionaryShape,
    /// The size of each filter. It is empty if all filters have one size.
    pub filter_sizes: &'a [Shape],
    pub starts_at_random: bool,
    pub crop: Option<Shape>,
    pub resolution: &'a Resolution,
}

#[derive(Clone)]
pub struct RunIdentity {
    /// A run without a checkpoint does not hash its inputs.
    hashes_inputs: bool,
    pub(super) inputs: Vec<InputDigest>,
    /// The resolved text of each option that is not part of the model.
    pub(super) options: BTreeMap<&'static str, String>,
    model: Model,
    /// A resumed run takes any β that is not a given value from its checkpoint.
    beta: Option<Beta>,
}

/// The parts of a model that options set, apart from β and its factors.
fn model_texts(model: &Model) -> [(&'static str, String); 9] {
    let preprocessing = match model.preprocessing {
        Preprocessing::Highpass { weight } => format!("highpass with the weight {weight}"),
        other => other.to_string(),
    };
    [
        ("band", if model.band.is_open() { "none".into() } else { model.band.to_string() }),
        ("preprocess", preprocessing),
        ("boundary", model.boundary.to_string()),
        ("non_negative_codes", if model.penalty.non_negative_codes { "on" } else { "off" }.into()),
        ("l2_weight", model.penalty.l2_weight.to_string()),
        ("group_weight", model.penalty.group_weight.to_string()),
        ("joint_weight", model.penalty.joint_weight.to_string()),
        ("background_weight", model.components.background_weight.to_string()),
        ("outlier_weight", model.components.outlier_weight.to_string()),
    ]
}

impl RunIdentity {
    /// Checkpoints store the texts of the options, so a change of one needs a migration.
    pub fn new(options: &LearnOptions, resolved: &ResolvedOptions<'_>, has_checkpoint: bool) -> Self {
        let Resolution { model, beta, l1_weights, .. } = resolved.resolution;
        let of_file = |digest: Option<String>| {
            digest.map_or("none".into(), |digest| format!("a file with the digest {digest:.12}"))
        };
        let runs = resolved.filter_sizes.chunk_by(|a, b| a == b);
        let sizes: Vec<String> = runs.map(|run| format!("{}:{}", run[0], run.len())).collect();
        let size = if sizes.is_empty() { resolved.dictionary.filter_size.to_string() } else { sizes.join(",") };
        let start = match &options.start {
            Some(Start::Dictionary(dictionary)) => of_file(Some(dictionary.fingerprint())),
            _ => if resolved.starts_at_random { "random" } else { "patches" }.into(),
        };
        let weights = l1_weights.as_ref().map(|weights| digest(weights.values.iter().map(|&weight| weight.into())));
        let mut texts = identity(options);
        texts.extend([
            ("filters", resolved.dictionary.filters.to_string()),
            ("filter_size", size),
            ("l1_weights", of_file(weights)),
            ("fixed_filters", of_file(options.fixed_filters.as_ref().map(Dictionary::fingerprint))),
            ("init", start),
            ("crop", resolved.crop.map_or("none".into(), |size| size.to_string())),
        ]);
        if let Some(Beta::Ratio(ratio)) = beta {
            texts.insert("beta_ratio", ratio.to_string());
        }
        // Online learning never reads all inputs in order, so it uses `ItemFingerprints` instead.
        let hashes_inputs = has_checkpoint && options.batch_size.is_none();
        Self { hashes_inputs, inputs: Vec::new(), options: texts, model: model.clone(), beta: *beta }
    }

    /// Takes signals as they were read, before preprocessing.
    pub fn add_inputs(&mut self, signals: &[Signal]) {
        let input = |signal: &Signal| InputDigest {
            name: signal.name.clone(),
            shape: [&[signal.channels()], signal.shape.sizes()].concat(),
            samples: digest(signal.samples.iter().chain(signal.mask.iter().flatten()).copied()),
            file: signal.storage.digest.clone().filter(|_| is_whole_file(signal)),
        };
        if self.hashes_inputs {
            InputDigest::append(&mut self.inputs, signals.par_iter().map(input).collect::<Vec<_>>());
        }
    }

    /// Replaces this rank's inputs with those of all ranks.
    pub(super) fn gather_inputs(&mut self, ranks: &Ranks) {
        if ranks.count() > 1 {
            let parse = |json: &Vec<u8>| serde_json::from_slice::<Vec<InputDigest>>(json).expect("a rank wrote it");
            let of_ranks = ranks.gather(serde_json::json!(self.inputs).to_string().as_bytes());
            self.inputs.clear();
            InputDigest::append(&mut self.inputs, of_ranks.iter().flat_map(parse));
        }
    }

    /// Describes the first difference from a saved run, and how to undo it.
    pub(super) fn change_since(&self, saved: &CheckpointMeta, saved_model: &Model) -> Option<Message> {
        // An option that the checkpoint lacks did not exist yet, so that run had its default.
        let defaults = identity(&LearnOptions::default());
        let saved_text = |name: &str| saved.options.get(name).or(defaults.get(name)).cloned().unwrap_or("none".into());
        let mut pairs: Vec<_> = self.options.iter().map(|(&name, now)| (name, saved_text(name), now.clone())).collect();
        let models = model_texts(saved_model).into_iter().zip(model_texts(&self.model));
        pairs.extend(models.map(|((name, then), (_, now))| (name, then, now)));
        if let Some(Beta::Value(beta)) = self.beta {
            pairs.push(("beta", saved_model.penalty.beta.to_string(), beta.to_string()));
        }
        let of_option = |(name, then, now)| {
            message!((Setting { name, value: None }), " was {then}, but is now {now}; set it as it was")
        };
        let of_input =
            |change| message!("{change}; give the inputs, masks and options that the checkpoint was made with");
        pairs
            .into_iter()
            .find(|(_, then, now)| then != now)
            .map(of_option)
            .or_else(|| self.changed_input(saved).map(of_input))
    }

    /// A file that was only renamed or moved has not changed.
    fn changed_input(&self, meta: &CheckpointMeta) -> Option<String> {
        // Another release may decode a JPEG with other rounding, so then the digest of the file is enough.
        let is_same = |(then, now): (&InputDigest, &InputDigest)| {
            then.shape == now.shape
                && (then.samples == now.samples
                    || (meta.release != RELEASE && then.file.is_some() && then.file == now.file))
        };
        let saved = &meta.inputs;
        let same = saved.iter().zip(&self.inputs).take_while(|&pair| is_same(pair)).count();
        let has = |inputs: &[InputDigest], input: &InputDigest| {
            inputs.iter().any(|other| other.name == input.name || other.samples == input.samples)
        };
        Some(match (saved.get(same), self.inputs.get(same)) {
            (None, None) => return None,
            (Some(then), Some(now)) if then.name == now.name => format!("the input {} has changed", now.name),
            (Some(then), _) if !has(&self.inputs[same..], then) => format!("the input {} is missing", then.name),
            (_, Some(now)) if !has(&saved[same..], now) => format!("the input {} is new", now.name),
            (then, now) => format!("the input {} has another place in the order", then.or(now)?.name),
        })
    }
}

/// Whether the signal is all of its file, so that no option except a resizing can have changed it.
fn is_whole_file(signal: &Signal) -> bool {
    signal.medium == Medium::Picture && signal.shape.axes() == 2 && signal.mask.is_none() && !signal.name.ends_with(']')
}

/// The identity of the inputs in online learning: a fingerprint for each item, or 0 if the item has not been read.
#[derive(Default)]
pub struct ItemFingerprints(pub Vec<u32>);

impl ItemFingerprints {
    pub fn add(&mut self, items: &[usize], inputs: &Inputs) {
        self.0.resize(inputs.count(), 0);
        items.iter().for_each(|&item| self.0[item] = inputs.fingerprint(item));
    }

    /// Describes the first difference from `inputs`. An item that was never read may change, so users can repair it.
    pub(super) fn change(&self, inputs: &Inputs) -> Option<Message> {
        let has_changed = |&item: &usize| self.0[item] != 0 && self.0[item] != inputs.fingerprint(item);
        let change = if self.0.len() != inputs.count() {
            format!("there were {} inputs, but are now {}", self.0.len(), inputs.count())
        } else {
            format!("the input {} has changed", inputs.name_of((0..inputs.count()).find(has_changed)?))
        };
        Some(message!("{change}; give the inputs that the checkpoint was made with"))
    }
}
