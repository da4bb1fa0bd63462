//! Merges the like warnings of many examples into one.

use dcsc_base::{Message, message};

use crate::Event;

/// For each kind of warning, the first one and the number of examples that had it.
#[derive(Clone, Default)]
pub struct WarningTally(Vec<(&'static str, Message, usize)>);

impl WarningTally {
    /// `kind` says what further examples have, as in "zero codes".
    pub fn add(&mut self, kind: &'static str, warning: Event) {
        let Event::Warning(text) = warning else { return };
        self.append(Self(vec![(kind, text, 1)]));
    }

    pub fn append(&mut self, later: Self) {
        for (kind, text, added) in later.0 {
            match self.0.iter_mut().find(|(known, ..)| *known == kind) {
                Some((.., count)) => *count += added,
                None => self.0.push((kind, text, added)),
            }
        }
    }

    pub fn into_warnings(self) -> impl Iterator<Item = Event> {
        self.0.into_iter().map(|(kind, text, count)| match count {
            1 => Event::Warning(text),
            // The text comes first, because Python's warning filters match the start of a message.
            _ => Event::Warning(message!((text), " (in all, {count} examples have {kind})")),
        })
    }
}

/// The kinds of warning, as [`WarningTally`] takes them.
pub const ZERO_CODES: &str = "only zero codes";
pub const SMALL_BETA: &str = "a very small β";
pub const POOR_RESULT: &str = "a poor result";
