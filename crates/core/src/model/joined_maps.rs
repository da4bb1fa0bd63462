//! The maps of joined channels, which the solver takes as one example and a file stores as several.

use super::{Blocks, CodeMaps, Normalization};

impl Blocks {
    /// The maps of joined channels that have no codes yet, as one.
    pub fn join_maps(self, channels: impl Iterator<Item = CodeMaps>) -> CodeMaps {
        let join = |mut all: CodeMaps, mut later: CodeMaps| {
            all.normalization.background.append(&mut later.normalization.background);
            all.normalization.gain.append(&mut later.normalization.gain);
            all
        };
        channels.reduce(join).expect("there is a channel")
    }

    pub fn split_maps(self, maps: CodeMaps) -> Vec<CodeMaps> {
        if self.joined == 1 {
            return vec![maps];
        }
        let CodeMaps { name, shape, codes, border, normalization, readings } = maps;
        let Normalization { background, gain, outliers } = normalization;
        let of_channel = |(channel, (codes, readings))| {
            let [background, gain, outliers] = [&background, &gain, &outliers].map(|all| self.channel_of(all, channel));
            CodeMaps {
                name: name.clone(),
                shape,
                codes,
                border,
                normalization: Normalization { background, gain, outliers },
                readings,
            }
        };
        self.split_codes(codes).into_iter().zip(readings.split(self)).enumerate().map(of_channel).collect()
    }
}
