use crate::model::Dictionary;

/// A dictionary whose filters have norm 1, or are zero.
pub struct Filters {
    pub dictionary: Dictionary,
    /// Whether it describes its signals as well when it is mirrored or turned.
    pub is_general: bool,
}

impl Filters {
    /// How many of the variants that are `wanted` differ.
    pub fn variants(&self, wanted: usize) -> usize {
        if self.is_general { wanted } else { 1 }
    }

    /// One of the eight ways to mirror and turn square filters. Their errors differ, so a mean over
    /// several is better than any one.
    pub fn variant(&self, index: usize) -> Dictionary {
        let mut dictionary = self.dictionary.clone();
        let side = self.dictionary.size.extents()[2];
        for plane in dictionary.values.chunks_exact_mut(side * side).filter(|_| self.is_general) {
            if index & 1 != 0 {
                plane.reverse();
            }
            if index & 2 != 0 {
                transpose::transpose_inplace(plane, &mut vec![0.0; side], side, side);
            }
            if index & 4 != 0 {
                plane.chunks_exact_mut(side).for_each(<[f64]>::reverse);
            }
        }
        dictionary
    }
}
