//! Merges the like warnings of many examples into one.

use crate::event::Event;

/// For each kind of warning, the first one and the number of examples that had it.
#[derive(Clone, Default)]
pub struct WarningTally(Vec<(&'static str, String, usize)>);

impl WarningTally {
    /// `kind` says what further examples have, as in "zero codes".
    pub fn add(&mut self, kind: &'static str, warning: Event) {
        let Event::Warning(text) = warning else { return };
        match self.0.iter_mut().find(|(known, ..)| *known == kind) {
            Some((.., count)) => *count += 1,
            None => self.0.push((kind, text, 1)),
        }
    }

    pub fn into_warnings(self) -> impl Iterator<Item = Event> {
        self.0.into_iter().map(|(kind, text, count)| match count {
            1 => Event::Warning(text),
            // The text comes first, because Python's warning filters match the start of a message.
            _ => Event::Warning(format!("{text} (in all, {count} examples have {kind})")),
        })
    }
}
