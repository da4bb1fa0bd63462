//! What ties a checkpoint to its job: the inputs, and the options that change the result.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::io::Inputs;
use crate::io::checkpoint::{CheckpointMeta, InputDigest, RELEASE};
use crate::model::{Dictionary, DictionaryShape, Medium, Preprocessing, Shape, Signal, digest};
use crate::options::{Beta, LearnOptions, Start};
use crate::ranks::Ranks;

const DEFAULT_BETA: &str = "the default";
/// Earlier releases stored this text for the default β. A resumed run takes its β from the checkpoint.
const EARLIER_DEFAULT_BETA: &str = "a ratio of 0.1";
/// From this index on, the examples of one file share a record, so that memory does not grow with their number.
const FIRST_MERGED_INDEX: usize = 1000;

/// The values of the options whose defaults depend on the data.
pub struct ResolvedOptions<'a> {
    pub dictionary: DictionaryShape,
    /// The size of each filter. It is empty if all filters have one size.
    pub filter_sizes: &'a [Shape],
    pub starts_at_random: bool,
    pub crop: Option<Shape>,
    pub preprocessing: Preprocessing,
    /// `None` if β is chosen from the data.
    pub beta: Option<Beta>,
}

#[derive(Default)]
pub struct RunIdentity {
    /// A run without a checkpoint does not hash its inputs.
    hashes_inputs: bool,
    pub(super) inputs: Vec<InputDigest>,
    /// The text of each option, by its flag.
    pub(super) options: BTreeMap<String, String>,
}

impl RunIdentity {
    /// The texts of the options are stored in checkpoints, so none may change.
    pub fn new(options: &LearnOptions, resolved: &ResolvedOptions<'_>) -> Self {
        let of_file = |digest: Option<String>| {
            digest.map_or("none".into(), |digest| format!("a file with the digest {digest:.12}"))
        };
        let runs = resolved.filter_sizes.chunk_by(|a, b| a == b);
        let sizes: Vec<String> = runs.map(|run| format!("{}:{}", run[0], run.len())).collect();
        let size = if sizes.is_empty() { resolved.dictionary.filter_size.to_string() } else { sizes.join(",") };
        let beta = match resolved.beta {
            Some(Beta::Value(beta)) => beta.to_string(),
            Some(Beta::Ratio(ratio)) => format!("a ratio of {ratio}"),
            None => DEFAULT_BETA.into(),
        };
        let preprocessing = match resolved.preprocessing {
            Preprocessing::Highpass { weight } => format!("highpass with the weight {weight}"),
            other => other.to_string(),
        };
        let start = match &options.start {
            Some(Start::Dictionary(dictionary)) => of_file(Some(dictionary.fingerprint())),
            _ => if resolved.starts_at_random { "random" } else { "patches" }.into(),
        };
        let weights = options.solve.l1_weights.as_ref();
        let weights = weights.map(|weights| digest(weights.values.iter().map(|&weight| weight.into())));
        let mut texts = options.identity();
        texts.extend(
            [
                ("--filters", resolved.dictionary.filters.to_string()),
                ("--filter-size", size),
                ("--beta", beta),
                ("--preprocess", preprocessing),
                ("--l1-weights", of_file(weights)),
                ("--fixed-filters", of_file(options.fixed_filters.as_ref().map(Dictionary::fingerprint))),
                ("--init", start),
                ("--crop", resolved.crop.map_or("none".into(), |size| size.to_string())),
            ]
            .map(|(flag, text)| (flag.to_owned(), text)),
        );
        // Online learning never reads all inputs in order, so it uses `ItemFingerprints` instead.
        let hashes_inputs = options.ranks.any(options.checkpoint.is_some()) && options.batch_size.is_none();
        Self { hashes_inputs, inputs: Vec::new(), options: texts }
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
            append(&mut self.inputs, signals.par_iter().map(input).collect::<Vec<_>>());
        }
    }

    /// Replaces this rank's inputs with those of all ranks.
    pub(super) fn gather_inputs(&mut self, ranks: &Ranks) {
        if ranks.count() > 1 {
            let parse = |json: &Vec<u8>| serde_json::from_slice::<Vec<InputDigest>>(json).expect("a rank wrote it");
            let of_ranks = ranks.gather(serde_json::json!(self.inputs).to_string().as_bytes());
            self.inputs.clear();
            append(&mut self.inputs, of_ranks.iter().flat_map(parse));
        }
    }

    /// Describes the first difference from a saved run, and how to undo it.
    pub(super) fn change_since(&self, saved: &CheckpointMeta) -> Option<String> {
        let of_flag = |(flag, now): (&String, &String)| {
            // A flag that an earlier release did not have counts as not given.
            let then = saved.model.get(flag).map_or("none", String::as_str);
            (then != now && (then, now.as_str()) != (EARLIER_DEFAULT_BETA, DEFAULT_BETA))
                .then(|| format!("{flag} was {then}, but is now {now}; set it as it was"))
        };
        let of_input = |change| format!("{change}; give the inputs, masks and flags that the checkpoint was made with");
        self.options.iter().find_map(of_flag).or_else(|| self.changed_input(saved).map(of_input))
    }

    /// A file that was only renamed or moved has not changed.
    fn changed_input(&self, meta: &CheckpointMeta) -> Option<String> {
        // Another release may decode a JPEG with other rounding, so then the digest of the file is enough.
        let is_same = |(then, now): (&InputDigest, &InputDigest)| {
            then.shape == now.shape
                && (then.samples == now.samples
                    || (meta.release != RELEASE && then.file.is_some() && then.file == now.file))
        };
        // Earlier releases saved a record for every example.
        let mut saved = Vec::new();
        append(&mut saved, meta.inputs.iter().cloned());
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

/// Appends records, and merges those from [`FIRST_MERGED_INDEX`] on. A merged digest is a sum over the examples, so it does
/// not depend on how they were divided among batches or ranks.
fn append(records: &mut Vec<InputDigest>, more: impl IntoIterator<Item = InputDigest>) {
    let suffix = format!("[{FIRST_MERGED_INDEX}:]");
    let number = |digest: &str| digest.get(..32).and_then(|hex| u128::from_str_radix(hex, 16).ok()).unwrap_or(0);
    let split = |name: &str| {
        let (file, index) = name.strip_suffix(']')?.rsplit_once('[')?;
        Some((file.to_owned(), index.parse::<usize>().ok().filter(|&index| index >= FIRST_MERGED_INDEX)?))
    };
    for mut record in more {
        if let Some((file, index)) = split(&record.name) {
            let place = record.shape.drain(..).chain([index]).map(|value| value as f64);
            record.samples = digest(place.chain(record.samples.bytes().map(f64::from)))[..32].into();
            record.name = file + &suffix;
        }
        match records.last_mut().filter(|last| last.name == record.name && last.name.ends_with(&suffix)) {
            Some(last) => {
                last.samples = format!("{:032x}", number(&last.samples).wrapping_add(number(&record.samples)))
            }
            None => records.push(record),
        }
    }
}

/// Whether the signal is all of its file, so that no flag except a resizing can have changed it.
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
    pub(super) fn change(&self, inputs: &Inputs) -> Option<String> {
        let has_changed = |&item: &usize| self.0[item] != 0 && self.0[item] != inputs.fingerprint(item);
        let change = if self.0.len() != inputs.count() {
            format!("there were {} inputs, but are now {}", self.0.len(), inputs.count())
        } else {
            format!("the input {} has changed", inputs.name_of((0..inputs.count()).find(has_changed)?))
        };
        Some(format!("{change}; give the inputs that the checkpoint was made with"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merged(parts: &[&[InputDigest]]) -> Vec<(String, String)> {
        let mut all = Vec::new();
        for &part in parts {
            let mut records = Vec::new();
            append(&mut records, part.to_vec());
            append(&mut all, records);
        }
        all.into_iter().map(|record| (record.name, record.samples)).collect()
    }

    #[test]
    fn merged_records_notice_a_change_but_not_a_division_among_ranks() {
        let record = |index: usize| InputDigest {
            name: format!("x.npy[{index}]"),
            shape: vec![1, 16],
            samples: digest([index as f64].into_iter()),
            file: None,
        };
        let mut records: Vec<InputDigest> = (0..1500).map(record).collect();
        let whole = merged(&[&records]);
        assert_eq!((whole.len(), whole[1000].0.as_str()), (1001, "x.npy[1000:]"));
        assert_eq!(merged(&[&records[..700], &records[700..1200], &records[1200..]]), whole);
        assert_ne!(merged(&[&records[..1499]]), whole);
        (records[1100].samples, records[1101].samples) = (record(1101).samples, record(1100).samples);
        assert_ne!(merged(&[&records]), whole);
    }
}
