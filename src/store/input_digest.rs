//! The records by which a resumed run detects a changed input.

use dcsc_core::model::digest;
use serde::{Deserialize, Serialize};

/// From this index on, the examples of one file share a record, so that memory does not grow with their number.
const FIRST_MERGED_INDEX: usize = 1000;

/// The record of one input.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InputDigest {
    pub name: String,
    /// The channels, and then the sizes.
    pub shape: Vec<usize>,
    /// SHA-256 of the samples and their mask, as they were read.
    pub samples: String,
    /// SHA-256 of the file, if the signal is the whole file.
    pub file: Option<String>,
}

impl InputDigest {
    /// Appends records, and merges those from [`FIRST_MERGED_INDEX`] on. A merged digest is a sum over the examples, so it does
    /// not depend on how they were divided among batches or ranks.
    pub fn append(records: &mut Vec<Self>, more: impl IntoIterator<Item = Self>) {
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
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merged(parts: &[&[InputDigest]]) -> Vec<(String, String)> {
        let mut all = Vec::new();
        for &part in parts {
            let mut records = Vec::new();
            InputDigest::append(&mut records, part.to_vec());
            InputDigest::append(&mut all, records);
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
