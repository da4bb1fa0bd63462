//! The dictionary of a restoration, and its mirrored and rotated variants.

use dcsc_core::model::Dictionary;

/// A dictionary whose filters have norm 1, or are zero.
pub struct UnitDictionary {
    pub dictionary: Dictionary,
    /// Whether the filters fit the signals equally well when they are mirrored or rotated.
    pub is_isotropic: bool,
}

impl UnitDictionary {
    /// The number of distinct variants to use: `wanted`, or 1 if the dictionary is not isotropic.
    pub fn variant_count(&self, wanted: usize) -> usize {
        if self.is_isotropic { wanted } else { 1 }
    }

    /// Returns one of the eight mirrored and rotated versions of the square filters. The variants make different
    /// errors, so the mean of several results is better than any single result.
    pub fn variant(&self, index: usize) -> Dictionary {
        let mut dictionary = self.dictionary.clone();
        let side = self.dictionary.size.extents()[2];
        for plane in dictionary.values.chunks_exact_mut(side * side).filter(|_| self.is_isotropic) {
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
