//! A tile's working set: the nonzero codes, and the codes whose dual constraints were found to be violated.

/// One code in the working set.
#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Entry {
    pub filter: u32,
    /// The code's offset in the tile's region.
    pub offset: u32,
    pub value: f32,
    /// The value when the codes were last extrapolated.
    pub previous: f32,
}

/// The parameters of an entry's update that depend on the mask or on the ℓ1 weights.
#[derive(Debug, Clone, Copy)]
pub struct EntryParams {
    /// 1/‖w·dₖ‖² at the entry's position, where w is the mask, or 0 for a zero filter.
    pub inverse_energy: f32,
    /// The entry's ℓ1 weight.
    pub weight: f32,
}

impl Entry {
    /// z ← z + momentum·(z − previous z). A code that would change sign becomes zero, unless it is a part of a complex one.
    pub fn extrapolate(&mut self, momentum: f32, is_complex: bool) {
        let extrapolated = self.value + momentum * (self.value - self.previous);
        self.previous = self.value;
        self.value =
            if extrapolated * self.value > 0.0 || (is_complex && self.value != 0.0) { extrapolated } else { 0.0 };
    }

    /// The sort key, which is different for every filter and offset. Entries are sorted by filter, so that the filter
    /// stays in the cache. Within a filter the offsets are scrambled, because a load stalls if it overlaps a recent
    /// store.
    pub fn key(&self) -> u64 {
        u64::from(self.filter) << 32 | u64::from(self.offset.wrapping_mul(0x9e37_79b1))
    }
}

/// ‖W·z‖₁ and ‖z‖².
#[inline(always)]
pub fn norms(entries: &[Entry], weight: impl Fn(&Entry) -> f32) -> [f64; 2] {
    entries.iter().fold([0.0; 2], |[l1, energy], entry| {
        let value = f64::from(entry.value);
        [l1 + f64::from(weight(entry)) * value.abs(), energy + value * value]
    })
}

pub fn drop_zeros(entries: &mut Vec<Entry>) {
    retain_without_branches(entries, |entry| entry.value != 0.0);
}

/// Moves the candidates into the entries, with value zero.
pub fn admit(entries: &mut Vec<Entry>, candidates: &mut Vec<Entry>) {
    candidates.sort_unstable_by_key(Entry::key);
    // Merge the two sorted lists in place, starting from the end.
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

/// Sorts the entries, and adds up entries that have the same filter and offset.
pub fn merge_duplicates(entries: &mut Vec<Entry>) {
    entries.sort_unstable_by_key(Entry::key);
    entries.dedup_by(|later, first| {
        let is_duplicate = later.key() == first.key();
        if is_duplicate {
            first.value += later.value;
            first.previous += later.previous;
        }
        is_duplicate
    });
}

/// As `Vec::retain`, which is much slower if the result of `keep` cannot be predicted.
#[inline(always)]
pub fn retain_without_branches(entries: &mut Vec<Entry>, keep: impl Fn(&Entry) -> bool) {
    let mut kept = 0;
    for index in 0..entries.len() {
        let entry = entries[index];
        entries[kept] = entry;
        kept += usize::from(keep(&entry));
    }
    entries.truncate(kept);
}

/// The entries of a tile that the next sweep of a round will update.
#[derive(Default)]
pub struct ActiveEntries {
    pub indices: Vec<u32>,
    /// Only for blocks: at the index of each block's first entry, the distance to its imaginary part.
    pub distances: Vec<u32>,
    pub min_move: f32,
}

impl ActiveEntries {
    /// Keeps the entries that have moved far enough in the last sweep.
    #[inline(always)]
    pub fn retain(&mut self, moves: &[f32]) {
        // A branch on each entry would often be mispredicted.
        let mut kept = 0;
        for (position, &distance) in moves.iter().enumerate() {
            self.indices[kept] = self.indices[position];
            kept += usize::from(distance >= self.min_move);
        }
        self.indices.truncate(kept);
    }
}
