//! The options of `decode`.

use dcsc_base::Result;
use dcsc_core::model::Codes;

use super::FrontEnd;
use super::declaration::heading::OUTPUT;
use super::declaration::{check_ranges, declare_options, flag};
use super::range::DEVIATION;
use super::value::Indices;

declare_options! {
    pub struct DecodeOptions {
        /// Rebuild from these filters alone, counted from 0, as in 0-31,40. Default: all filters.
        pub only_filters: Option<Indices> = None => flag(OUTPUT).value_name("LIST");

        /// The sample rate of inputs that had none, for a .wav file or a video.
        pub sample_rate: Option<f64> = None
            => flag(OUTPUT).value_name("HZ").range(DEVIATION).only_in(FrontEnd::CommandLine);
    }
}

impl DecodeOptions {
    /// The codes as `decode` should take them.
    pub fn apply(&self, mut codes: Codes) -> Result<Codes> {
        check_ranges(self)?;
        for source in &mut codes.sources {
            source.storage.sample_rate = self.sample_rate.or(source.storage.sample_rate);
        }
        match &self.only_filters {
            Some(filters) => codes.only_filters(&filters.0),
            None => Ok(codes),
        }
    }
}
