//! One nonzero code, and the state from which a coder resumes.

use dcsc_base::{Complex, parallel};

/// One nonzero coefficient of a sparse code.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Code {
    /// The index of the filter in the dictionary.
    pub filter: usize,
    /// The position of the coefficient, as a row-major index into the example's shape.
    pub position: usize,
    /// The value by which the filter is multiplied.
    pub value: f64,
}

impl Code {
    /// Creates the coefficient of `filter` at the row-major index `position`.
    pub fn new(filter: usize, position: usize, value: f64) -> Self {
        Self { filter, position, value }
    }
}

/// One nonzero coefficient of a sparse code, with a complex value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ComplexCode {
    /// The index of the filter in the dictionary.
    pub filter: usize,
    /// The position of the coefficient, as a row-major index into the example's shape.
    pub position: usize,
    /// The value by which the filter is multiplied.
    pub value: Complex<f64>,
}

impl ComplexCode {
    /// Creates the coefficient of `filter` at the row-major index `position`.
    pub fn new(filter: usize, position: usize, value: Complex<f64>) -> Self {
        Self { filter, position, value }
    }

    /// The real codes that stand for this one, including zeros. There are 2 `parts` for complex codes, and otherwise 1.
    #[doc(hidden)]
    pub fn split(self, parts: usize) -> impl Iterator<Item = Code> {
        let part = move |(part, value)| Code::new(parts * self.filter + part, self.position, value);
        [self.value.re, self.value.im].into_iter().enumerate().take(parts).map(part)
    }

    /// The inverse of [`Self::split`]. The result is sorted by filter and position, unless real codes were not.
    #[doc(hidden)]
    pub fn join(codes: &[Code], parts: usize) -> Vec<Self> {
        let alone = |code: &Code| {
            let value =
                if code.filter.is_multiple_of(parts) { code.value.into() } else { Complex::new(0.0, code.value) };
            Self::new(code.filter / parts, code.position, value)
        };
        let mut joined: Vec<Self> = codes.iter().map(alone).collect();
        if parts > 1 {
            joined.sort_by_key(|code| (code.filter, code.position));
            joined.dedup_by(|later, first| {
                let is_same = (later.filter, later.position) == (first.filter, first.position);
                is_same.then(|| first.value += later.value).is_some()
            });
        }
        joined
    }
}

/// Sorts the codes, adds up codes that have the same filter and position, and drops the zeros.
pub fn merge_duplicate_codes(codes: &mut Vec<Code>) {
    parallel::sort_by_key(codes, |code| (code.filter, code.position, code.value.to_bits()));
    codes.dedup_by(|later, first| {
        let is_duplicate = (later.filter, later.position) == (first.filter, first.position);
        first.value += if is_duplicate { later.value } else { 0.0 };
        is_duplicate
    });
    codes.retain(|code| code.value != 0.0);
}

/// The state that a coder needs, in addition to its codes, to resume a run with bit-identical results.
/// The values are at the solver's scale. `lambda`, `split` and `gamma` each hold all signals one after another, with
/// axes `c [t] [y] x`, and are empty if they are not in use.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CoderState {
    /// Each signal's codes one step earlier. The working-set coder lists all of its entries here, including zeros.
    pub earlier: Vec<Vec<Code>>,
    /// The dual variable λ.
    pub lambda: Vec<f64>,
    /// The variable v of ADMM's splitting for a mask.
    pub split: Vec<f64>,
    /// The dual variable γ of the paper's dictionary step.
    pub gamma: Vec<f64>,
}
