//! Turns codes into events: one position and one amplitude for each occurrence of a filter.
//!
//! The ℓ1 penalty spreads an occurrence over neighbouring codes and shrinks them. The codes are therefore grouped, and
//! one code for each group is fitted by least squares. The fit needs no samples: at a nonzero code, Dᵀx = DᵀDz + Dᵀr, and
//! the optimality condition gives Dᵀr.

use std::collections::HashMap;

use dcsc_base::Shape;

use super::least_squares::MaskedDictionary;
use crate::model::{Code, Dictionary, add_scaled};

/// Two codes of one sign are too close to be told apart where the central peak of the filter's autocorrelation is above
/// this value. For a Gaussian bump, that is within 2.5 standard deviations.
const UNRESOLVED: f64 = 0.2;
/// A code of less than half the strength only corrects the width of its neighbour, down to this lower value.
const CORRECTION: f64 = 0.04;
/// An oscillating filter also fits at a shift of half a period or more, if its autocorrelation is this large there.
const SIDE_LOBE: f64 = 0.7;

/// The autocorrelation of one filter, divided by its value at lag 0.
struct Autocorrelation<'a> {
    filter: &'a [f64],
    size: Shape,
    energy: f64,
    known: HashMap<[isize; 3], f64>,
}

impl Autocorrelation<'_> {
    fn at(&mut self, lag: [isize; 3]) -> f64 {
        *self.known.entry(lag).or_insert_with(|| self.size.correlation(self.filter, self.filter, lag) / self.energy)
    }

    /// The Gaussian that fits the autocorrelation at lags 1 and 2, which white noise in the filter does not affect. Unlike
    /// the autocorrelation, it is narrow for a filter with a sharp onset and a long tail.
    fn central_peak(&mut self, lag: [isize; 3]) -> f64 {
        let along = |axis: usize| {
            let [one, two] =
                [1, 2].map(|step| self.at(std::array::from_fn(|other| if other == axis { step } else { 0 })));
            let ratio = if one > 0.0 { (two / one).clamp(0.0, 1.0) } else { 0.0 };
            ratio.powf(lag[axis].pow(2) as f64 / 3.0)
        };
        (0..3).filter(|&axis| lag[axis] != 0).map(along).product()
    }

    /// Whether two codes at this lag describe one occurrence. `ratio` is the weaker divided by the stronger.
    fn joins(&mut self, lag: [isize; 3], ratio: f64) -> bool {
        let is_adjacent = lag.iter().all(|lag| lag.abs() <= 1);
        let limit = if ratio < 0.5 { CORRECTION } else { UNRESOLVED };
        ratio.signum() * self.at(lag) > SIDE_LOBE
            || (ratio > 0.0 && (is_adjacent || (self.at(lag) > 0.0 && self.central_peak(lag) > limit)))
    }
}

/// The shortest offset from one position to another, which may wrap around.
fn lag_between(shape: Shape, from: usize, to: usize) -> [isize; 3] {
    let (from, to) = (shape.position(from), shape.position(to));
    [0, 1, 2].map(|axis| {
        let size = shape.extents()[axis] as isize;
        (to[axis] as isize - from[axis] as isize + size / 2).rem_euclid(size) - size / 2
    })
}

/// Groups the codes of one filter, and returns one code for each group.
fn merge_neighbours(dictionary: &Dictionary, shape: Shape, codes: &[Code]) -> Vec<Code> {
    let (filter, size) = (dictionary.filter(codes[0].filter), dictionary.size);
    let mut autocorrelation =
        Autocorrelation { filter, size, energy: size.correlation(filter, filter, [0; 3]), known: HashMap::new() };
    // Groups are looked up in a grid whose cells are at least as large as the filter.
    let grid = shape.with_extents([0, 1, 2].map(|axis| shape.extents()[axis] / size.extents()[axis]));
    let cell_of = |position: usize| {
        grid.index([0, 1, 2].map(|axis| shape.position(position)[axis] * grid.extents()[axis] / shape.extents()[axis]))
    };
    let nearby = grid.with_extents(grid.extents().map(|cells| cells.min(3)));
    let mut cells: HashMap<usize, Vec<usize>> = HashMap::new();
    let mut groups: Vec<Vec<Code>> = Vec::new();
    let mut strongest_first = codes.to_vec();
    strongest_first.sort_by(|a, b| b.value.abs().total_cmp(&a.value.abs()));
    for code in strongest_first {
        let cell = cell_of(code.position);
        let mut best = None;
        for &group in grid.footprint(nearby, cell).filter_map(|cell| cells.get(&cell)).flatten() {
            let first = groups[group][0];
            let (lag, ratio) = (lag_between(shape, first.position, code.position), code.value / first.value);
            let likeness = ratio.signum() * autocorrelation.at(lag);
            if autocorrelation.joins(lag, ratio) && best.is_none_or(|(_, best)| likeness > best) {
                best = Some((group, likeness));
            }
        }
        match best {
            Some((group, _)) => groups[group].push(code),
            None => {
                cells.entry(cell).or_default().push(groups.len());
                groups.push(vec![code]);
            }
        }
    }
    groups.iter().map(|group| best_single_code(&mut autocorrelation, shape, group)).collect()
}

/// The one code that approximates a group best: at the position of a member, or at the group's centre.
fn best_single_code(autocorrelation: &mut Autocorrelation<'_>, shape: Shape, group: &[Code]) -> Code {
    let first = group[0];
    let mut sums = [0.0; 3];
    let mut total = 0.0;
    for code in group.iter().filter(|code| code.value * first.value > 0.0) {
        add_scaled(&mut sums, code.value, &lag_between(shape, first.position, code.position).map(|lag| lag as f64));
        total += code.value;
    }
    let centre = shape.moved(first.position, sums.map(|sum| (sum / total).round() as isize));
    let fitted = |position: usize| {
        let terms =
            group.iter().map(|code| code.value * autocorrelation.at(lag_between(shape, code.position, position)));
        Code { position, value: terms.sum(), ..first }
    };
    let candidates = group.iter().map(|code| code.position).chain([centre]).map(fitted);
    candidates.max_by(|a, b| a.value.abs().total_cmp(&b.value.abs())).unwrap_or(first)
}

/// Returns one code for each event. `codes` must be sorted by filter. `residual_correlation` gives Dᵀr at a code, and
/// `threshold` gives the smallest correlation at which a filter gets a code.
pub fn find(
    matrix: MaskedDictionary<'_>,
    codes: &[Code],
    residual_correlation: &dyn Fn(&Code) -> f64,
    threshold: &dyn Fn(usize) -> f64,
) -> Vec<Code> {
    let MaskedDictionary { dictionary, shape, .. } = matrix;
    let energies: Vec<f64> = dictionary.filters().map(|filter| crate::model::dot(filter, filter)).collect();
    let by_filter = codes.chunk_by(|a, b| a.filter == b.filter).filter(|codes| energies[codes[0].filter] > 0.0);
    // The second pass compares whole groups, whose strengths and positions the first pass has found.
    let merge_twice = |codes| merge_neighbours(dictionary, shape, &merge_neighbours(dictionary, shape, codes));
    let mut events: Vec<Code> = by_filter.flat_map(merge_twice).collect();
    let mut correlations = matrix.correlate(&events, matrix.synthesize(codes));
    let values: HashMap<_, _> = codes.iter().map(|code| ((code.filter, code.position), code.value)).collect();
    for (correlation, event) in correlations.iter_mut().zip(&events) {
        // An event between two codes has about the Dᵀr of a code that has just reached zero.
        let value = values.get(&(event.filter, event.position)).copied().unwrap_or(0f64.copysign(event.value));
        *correlation += residual_correlation(&Code { value, ..*event });
    }
    loop {
        let signs: Vec<f64> = events.iter().map(|event| event.value.signum()).collect();
        matrix.solve(&mut events, correlations.clone(), &|| false);
        // An event that would get no code by itself only corrects the shape of a neighbour.
        let is_strong = |((event, _), sign): &((Code, f64), f64)| {
            sign * event.value * energies[event.filter] > threshold(event.filter)
        };
        let count = events.len();
        (events, correlations) =
            events.into_iter().zip(correlations).zip(signs).filter(is_strong).map(|(kept, _)| kept).unzip();
        if events.len() == count {
            return events;
        }
    }
}
