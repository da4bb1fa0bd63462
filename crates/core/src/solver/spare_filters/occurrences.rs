//! Groups the codes of a recording into occurrences, and finds the patch of the signal that each one explains.

use dcsc_base::Signal;

use crate::model::{Code, Dictionary, add_scaled};

/// A recording with its codes.
pub struct CodedRecording<'a> {
    signal: &'a Signal,
    dictionary: &'a Dictionary,
    /// They are sorted by filter and position.
    codes: &'a [Code],
    by_position: Vec<Code>,
}

impl<'a> CodedRecording<'a> {
    pub fn new(signal: &'a Signal, dictionary: &'a Dictionary, codes: &'a [Code]) -> Self {
        let mut by_position = codes.to_vec();
        by_position.sort_by_key(|code| code.position);
        Self { signal, dictionary, codes, by_position }
    }

    /// The codes of one occurrence have one filter, and lie within half its length of their first.
    pub fn occurrences(&self) -> impl Iterator<Item = &'a [Code]> + use<'a> {
        let (mut rest, taps) = (self.codes, self.dictionary.size.volume());
        std::iter::from_fn(move || {
            let first = *rest.first()?;
            let is_near = |code: &&Code| code.filter == first.filter && 2 * (code.position - first.position) <= taps;
            rest.split_off(..rest.iter().take_while(is_near).count())
        })
    }

    /// The codes that are less than `reach` from a position, each with its lag. The signal is circular.
    pub fn near(&self, position: usize, reach: usize) -> impl Iterator<Item = (Code, isize)> {
        let (length, reach) = (self.signal.shape.volume() as isize, reach as isize);
        [-length, 0, length].into_iter().flat_map(move |turn| {
            let lag = move |code: &Code| code.position as isize + turn - position as isize;
            let first = self.by_position.partition_point(|code| lag(code) <= -reach);
            self.by_position[first..]
                .iter()
                .map(move |code| (*code, lag(code)))
                .take_while(move |&(_, lag)| lag < reach)
        })
    }

    /// p = z·d + w²r under a code. The residual r is that of the codes that `is_ignored` does not pick by their lags.
    pub fn patch(&self, code: &Code, is_ignored: impl Fn(&Code, isize) -> bool) -> Vec<f64> {
        let Self { signal, dictionary, .. } = self;
        let taps = dictionary.size.volume();
        let mut patch = signal.patch(dictionary.size, code.position);
        for (other, lag) in self.near(code.position, taps).filter(|(other, lag)| !is_ignored(other, *lag)) {
            let [own, of_other] = super::overlap(taps, lag);
            for (plane, filter) in patch.chunks_exact_mut(taps).zip(dictionary.filter(other.filter).chunks_exact(taps))
            {
                add_scaled(&mut plane[own.clone()], -other.value, &filter[of_other.clone()]);
            }
        }
        if let Some(mask) = &signal.mask {
            let planes = mask.chunks_exact(signal.shape.volume());
            let weights =
                planes.flat_map(|plane| signal.shape.footprint(dictionary.size, code.position).map(|at| plane[at]));
            patch.iter_mut().zip(weights).for_each(|(sample, weight)| *sample *= weight * weight);
        }
        add_scaled(&mut patch, code.value, dictionary.filter(code.filter));
        patch
    }
}
