//! A tile's working set: the codes that are nonzero, and the constraints that were found violated.

#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Entry {
    pub filter: u32,
    /// In the tile's region.
    pub offset: u32,
    pub value: f32,
    /// The value when the codes were last extrapolated.
    pub previous: f32,
}

/// What a mask or weights make of an entry.
#[derive(Debug, Clone, Copy)]
pub struct Terms {
    /// 1/‖w·dₖ‖² at its place, or 0 for a zero filter.
    pub inverse_energy: f32,
    pub weight: f32,
}

impl Entry {
    /// z ← z + momentum·(z − previous z), but never across zero.
    pub fn extrapolate(&mut self, momentum: f32) {
        let ahead = self.value + momentum * (self.value - self.previous);
        self.previous = self.value;
        self.value = if ahead * self.value > 0.0 { ahead } else { 0.0 };
    }

    /// By filter, which then stays in the cache. Within a filter the order is scrambled, since a
    /// load stalls on a recent store that it overlaps. No two offsets have the same key.
    fn key(&self) -> u64 {
        u64::from(self.filter) << 32 | u64::from(self.offset.wrapping_mul(0x9e37_79b1))
    }
}

/// Drops the zero entries, and adds as zeros the `most` strongest candidates that are not there.
pub fn admit(entries: &mut Vec<Entry>, candidates: &mut Vec<Entry>, most: usize) {
    entries.retain(|entry| entry.value != 0.0);
    // At most `entries.len()` of the strongest are there already.
    keep_strongest(candidates, most + entries.len());
    candidates.sort_unstable_by_key(Entry::key);
    let mut held = entries.iter().map(Entry::key).peekable();
    candidates.retain(|candidate| {
        while held.next_if(|&key| key < candidate.key()).is_some() {}
        held.peek() != Some(&candidate.key())
    });
    keep_strongest(candidates, most);
    candidates.sort_unstable_by_key(Entry::key);
    // Merged from the back, in place.
    let mut old = entries.len();
    entries.resize(old + candidates.len(), Entry::default());
    while let Some(candidate) = candidates.pop() {
        while old > 0 && entries[old - 1].key() > candidate.key() {
            entries[old + candidates.len()] = entries[old - 1];
            old -= 1;
        }
        entries[old + candidates.len()] = Entry { value: 0.0, ..candidate };
    }
}

/// Sorts the entries, and adds up those of one code.
pub fn merge_twins(entries: &mut Vec<Entry>) {
    entries.sort_unstable_by_key(Entry::key);
    entries.dedup_by(|later, first| {
        let are_twins = later.key() == first.key();
        if are_twins {
            first.value = first.value + later.value;
            first.previous = first.previous + later.previous;
        }
        are_twins
    });
}

fn keep_strongest(candidates: &mut Vec<Entry>, most: usize) {
    if candidates.len() > most {
        candidates.select_nth_unstable_by(most, |a, b| b.value.total_cmp(&a.value));
        candidates.truncate(most);
    }
}
