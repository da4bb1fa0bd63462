//! What ties a checkpoint to its job: the inputs, and the flags that shape the model.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::options::{Beta, LearnOptions, Start};
use super::setup::Survey;
use crate::io::checkpoint::{Input, RELEASE, Run};
use crate::model::{Dictionary, Medium, Preprocessing, Signal, digest};
use crate::ranks::Ranks;

pub struct Identity {
    /// Without a checkpoint it is not worth its hashing.
    is_wanted: bool,
    pub inputs: Vec<Input>,
    pub model: BTreeMap<String, String>,
}

impl Identity {
    pub fn new(options: &LearnOptions) -> Self {
        Self { is_wanted: options.ranks.any(options.checkpoint.is_some()), inputs: Vec::new(), model: BTreeMap::new() }
    }

    /// For signals as they were read.
    pub fn add(&mut self, signals: &[Signal]) {
        let input = |signal: &Signal| Input {
            name: signal.name.clone(),
            shape: [&[signal.channels()], signal.shape.sizes()].concat(),
            samples: digest(signal.samples.iter().chain(signal.mask.iter().flatten()).copied()),
            file: signal.storage.digest.clone().filter(|_| is_whole_file(signal)),
        };
        self.inputs.par_extend(signals.par_iter().filter(|_| self.is_wanted).map(input));
    }

    /// Puts the inputs of all ranks together.
    pub fn gather(&mut self, ranks: &Ranks) {
        if ranks.count() > 1 {
            let all = ranks.gather(serde_json::json!(self.inputs).to_string().as_bytes());
            self.inputs = all
                .iter()
                .flat_map(|own| serde_json::from_slice::<Vec<Input>>(own).expect("a rank wrote it"))
                .collect();
        }
    }

    /// Notes the options that shape the model, once their defaults are known. These texts are stored,
    /// so none may change.
    pub fn describe(
        &mut self,
        Survey { options, lineup, feed, .. }: &Survey<'_>,
        preprocessing: Preprocessing,
        beta: Beta,
    ) {
        let solve = &options.solve;
        let sizes = &lineup.constraints.sizes;
        let switch = |is_on: bool| if is_on { "on" } else { "off" }.to_owned();
        let of_file = |digest: Option<String>| {
            digest.map_or("none".into(), |digest| format!("a file with the digest {digest:.12}"))
        };
        let several: Vec<String> =
            sizes.chunk_by(|a, b| a == b).map(|run| format!("{}:{}", run[0], run.len())).collect();
        let start = match &options.start {
            Some(Start::Dictionary(dictionary)) => of_file(Some(dictionary.fingerprint())),
            _ => if lineup.starts_at_random() { "random" } else { "patches" }.into(),
        };
        let weights =
            solve.l1_weights.as_ref().map(|weights| digest(weights.values.iter().map(|&weight| weight.into())));
        let model = [
            ("--filters", lineup.filters.to_string()),
            ("--filter-size", if several.is_empty() { lineup.size.to_string() } else { several.join(",") }),
            (
                "--beta",
                match beta {
                    Beta::Value(beta) => beta.to_string(),
                    Beta::Ratio(ratio) => format!("a ratio of {ratio}"),
                },
            ),
            (
                "--preprocess",
                match preprocessing {
                    Preprocessing::Highpass { weight } => format!("highpass with the weight {weight}"),
                    other => other.to_string(),
                },
            ),
            ("--boundary", solve.boundary.to_string()),
            ("--schedule", solve.schedule.to_string()),
            ("--rho", solve.rho.map_or("none".into(), |rho| rho.to_string())),
            ("--l1-weights", of_file(weights)),
            ("--l2-weight", solve.l2_weight.to_string()),
            ("--group-weight", solve.group_weight.to_string()),
            ("--non-negative-codes", switch(solve.non_negative_codes)),
            ("--non-negative-filters", switch(options.non_negative_filters)),
            ("--zero-mean-filters", switch(options.zero_mean_filters)),
            ("--fixed-filters", of_file(options.fixed_filters.as_ref().map(Dictionary::fingerprint))),
            ("--init", start),
            ("--crop", feed.crops().map_or("none".into(), |crops| crops.size.to_string())),
            ("--batch-size", options.batch_size.map_or("none".into(), |size| size.to_string())),
            ("--update", if options.update { "on" } else { "none" }.into()),
            ("--seed", options.seed.to_string()),
        ];
        self.model = model.map(|(flag, value)| (flag.to_owned(), value)).into();
    }

    /// The first difference from an earlier run, and how to undo it.
    pub fn change_since(&self, run: &Run) -> Option<String> {
        let of_flag = |(flag, now): (&String, &String)| {
            // A flag that an earlier release did not have was not given.
            let then = run.model.get(flag).map_or("none", String::as_str);
            (then != now).then(|| format!("{flag} was {then}, but is now {now}; set it as it was"))
        };
        let of_input = |change| format!("{change}; give the inputs, masks and flags that it was made with");
        self.model.iter().find_map(of_flag).or_else(|| self.changed_input(run).map(of_input))
    }

    /// Files may be renamed or moved.
    fn changed_input(&self, run: &Run) -> Option<String> {
        // Another release may round a JPEG otherwise.
        let is_same = |(then, now): (&Input, &Input)| {
            then.shape == now.shape
                && (then.samples == now.samples
                    || (run.release != RELEASE && then.file.is_some() && then.file == now.file))
        };
        let same = run.inputs.iter().zip(&self.inputs).take_while(|&pair| is_same(pair)).count();
        let has = |inputs: &[Input], input: &Input| {
            inputs.iter().any(|other| other.name == input.name || other.samples == input.samples)
        };
        Some(match (run.inputs.get(same), self.inputs.get(same)) {
            (None, None) => return None,
            (Some(then), Some(now)) if then.name == now.name => format!("the input {} has changed", now.name),
            (Some(then), _) if !has(&self.inputs[same..], then) => format!("the input {} is missing", then.name),
            (_, Some(now)) if !has(&run.inputs[same..], now) => format!("the input {} is new", now.name),
            (then, now) => format!("the input {} has another place in the order", then.or(now)?.name),
        })
    }
}

/// Whether no flag but those of its size chose this signal from its file.
fn is_whole_file(signal: &Signal) -> bool {
    signal.medium == Medium::Picture && signal.shape.axes() == 2 && signal.mask.is_none() && !signal.name.ends_with(']')
}
