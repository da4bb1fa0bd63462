//! Turns codes into events: one position and one amplitude for each occurrence of a filter.
//!
//! The ℓ1 penalty spreads an occurrence over neighbouring codes and shrinks them. The codes are therefore grouped, and
//! one code for each group is fitted by least squares. The fit needs no samples: at a nonzero code, Dᵀx = DᵀDz + Dᵀr, and
//! the optimality condition gives Dᵀr. The phase of a complex code takes the place of the sign of a real one.

use std::collections::HashMap;

use dcsc_base::{Complex, Shape};

use super::least_squares::MaskedDictionary;
use crate::model::{Code, ComplexCode, Dictionary, add_scaled, dot};

/// Two codes of one sign are too close to be told apart where the central peak of the filter's autocorrelation is above
/// this value. For a Gaussian bump, that is within 2.5 standard deviations.
const UNRESOLVED: f64 = 0.2;
/// A code of less than half the strength only corrects the width of its neighbour, down to this lower value.
const CORRECTION: f64 = 0.04;
/// An oscillating filter also fits at a shift of half a period or more, if its autocorrelation is this large there.
const SIDE_LOBE: f64 = 0.7;

/// The sign of a real value, or the phase of a complex one as a number of modulus 1.
fn direction(value: Complex<f64>) -> Complex<f64> {
    if value == Complex::ZERO { Complex::ONE } else { value / modulus(value) }
}

/// As `Complex::norm`, but fast for a real value.
fn modulus(value: Complex<f64>) -> f64 {
    if value.im == 0.0 { value.re.abs() } else { value.norm() }
}

/// The autocorrelation of one filter, divided by its value at lag 0.
struct Autocorrelation<'a> {
    filter: &'a [f64],
    /// i times the filter, for complex codes.
    turned: Option<&'a [f64]>,
    size: Shape,
    energy: f64,
    known: HashMap<[isize; 3], Complex<f64>>,
}

impl<'a> Autocorrelation<'a> {
    /// `dictionary` has this many real filters for each of its own.
    fn new(dictionary: &'a Dictionary, parts: usize, index: usize) -> Self {
        let (filter, size) = (dictionary.filter(parts * index), dictionary.size);
        let turned = (parts > 1).then(|| dictionary.filter(parts * index + 1));
        Self { filter, turned, size, energy: size.correlation(filter, filter, [0; 3]), known: HashMap::new() }
    }

    fn at(&mut self, lag: [isize; 3]) -> Complex<f64> {
        let with = |other: &[f64]| self.size.correlation(self.filter, other, lag) / self.energy;
        *self.known.entry(lag).or_insert_with(|| Complex::new(with(self.filter), self.turned.map_or(0.0, with)))
    }

    /// The Gaussian that fits the autocorrelation at lags 1 and 2, which white noise in the filter does not affect. Unlike
    /// the autocorrelation, it is narrow for a filter with a sharp onset and a long tail.
    fn central_peak(&mut self, lag: [isize; 3]) -> f64 {
        let along = |axis: usize| {
            let [one, two] =
                [1, 2].map(|step| self.at(std::array::from_fn(|other| if other == axis { step } else { 0 })));
            // A complex code can follow the filter's carrier with its phase, so only the envelope counts.
            let carrier = if self.turned.is_some() { direction(one).conj() } else { Complex::ONE };
            let [one, two] = [one * carrier, two * carrier * carrier].map(|value| value.re);
            let ratio = if one > 0.0 { (two / one).clamp(0.0, 1.0) } else { 0.0 };
            ratio.powf(lag[axis].pow(2) as f64 / 3.0)
        };
        (0..3).filter(|&axis| lag[axis] != 0).map(along).product()
    }

    /// The cosine between what two codes at this lag add to the signal. `ratio` is the second divided by the first.
    fn likeness(&mut self, lag: [isize; 3], ratio: Complex<f64>) -> f64 {
        (direction(ratio) * self.at(lag).conj()).re
    }

    /// Whether two such codes have the same sign or, if they are complex, phases at which they reinforce each other.
    fn agrees(&mut self, lag: [isize; 3], ratio: Complex<f64>) -> bool {
        if self.turned.is_some() { self.likeness(lag, ratio) > 0.0 } else { ratio.re > 0.0 }
    }

    /// Whether two codes at this lag describe one occurrence. `ratio` is the weaker divided by the stronger.
    fn joins(&mut self, lag: [isize; 3], ratio: Complex<f64>) -> bool {
        let is_adjacent = lag.iter().all(|lag| lag.abs() <= 1);
        let limit = if modulus(ratio) < 0.5 { CORRECTION } else { UNRESOLVED };
        let likeness = self.likeness(lag, ratio);
        likeness > SIDE_LOBE
            || (self.agrees(lag, ratio) && (is_adjacent || (likeness > 0.0 && self.central_peak(lag) > limit)))
    }
}

/// `second` divided by `first`. Unlike a complex division, it squares no value, which might underflow.
fn ratio(second: ComplexCode, first: ComplexCode) -> Complex<f64> {
    second.value * direction(first.value).conj() / modulus(first.value)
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
fn merge_neighbours(
    autocorrelation: &mut Autocorrelation<'_>,
    shape: Shape,
    codes: &[ComplexCode],
) -> Vec<ComplexCode> {
    let size = autocorrelation.size;
    // Groups are looked up in a grid whose cells are at least as large as the filter.
    let grid = shape.with_extents([0, 1, 2].map(|axis| shape.extents()[axis] / size.extents()[axis]));
    let cell_of = |position: usize| {
        grid.index([0, 1, 2].map(|axis| shape.position(position)[axis] * grid.extents()[axis] / shape.extents()[axis]))
    };
    let nearby = grid.with_extents(grid.extents().map(|cells| cells.min(3)));
    let mut cells: HashMap<usize, Vec<usize>> = HashMap::new();
    let mut groups: Vec<Vec<ComplexCode>> = Vec::new();
    let mut strongest_first = codes.to_vec();
    strongest_first.sort_by(|a, b| modulus(b.value).total_cmp(&modulus(a.value)));
    for code in strongest_first {
        let cell = cell_of(code.position);
        let mut best = None;
        for &group in grid.footprint(nearby, cell).filter_map(|cell| cells.get(&cell)).flatten() {
            let first = groups[group][0];
            let (lag, ratio) = (lag_between(shape, first.position, code.position), ratio(code, first));
            let likeness = autocorrelation.likeness(lag, ratio);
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
    groups.iter().map(|group| best_single_code(autocorrelation, shape, group)).collect()
}

/// The one code that approximates a group best: at the position of a member, or at the group's centre.
fn best_single_code(autocorrelation: &mut Autocorrelation<'_>, shape: Shape, group: &[ComplexCode]) -> ComplexCode {
    let first = group[0];
    let mut sums = [0.0; 3];
    let mut total = 0.0;
    for &code in group {
        let lag = lag_between(shape, first.position, code.position);
        if autocorrelation.agrees(lag, ratio(code, first)) {
            add_scaled(&mut sums, modulus(code.value), &lag.map(|lag| lag as f64));
            total += modulus(code.value);
        }
    }
    let centre = shape.moved(first.position, sums.map(|sum| (sum / total).round() as isize));
    let fitted = |position: usize| {
        let terms =
            group.iter().map(|code| code.value * autocorrelation.at(lag_between(shape, code.position, position)));
        ComplexCode { position, value: terms.sum(), ..first }
    };
    let candidates = group.iter().map(|code| code.position).chain([centre]).map(fitted);
    candidates.max_by(|a, b| modulus(a.value).total_cmp(&modulus(b.value))).unwrap_or(first)
}

/// Returns one code for each event. `codes` must be sorted by filter, and `matrix` has the real filters that they refer
/// to, of which `parts` stand for one. `shrinkage` gives the modulus of Dᵀr at a code of some filter and modulus, and
/// `threshold` gives the smallest correlation at which a filter gets a code.
pub fn find(
    matrix: MaskedDictionary<'_>,
    parts: usize,
    codes: &[Code],
    shrinkage: &dyn Fn(usize, f64) -> f64,
    threshold: &dyn Fn(usize) -> f64,
) -> Vec<ComplexCode> {
    let MaskedDictionary { dictionary, shape, .. } = matrix;
    let energies: Vec<f64> = dictionary.filters().step_by(parts).map(|filter| dot(filter, filter)).collect();
    let whole = ComplexCode::join(codes, parts);
    let by_filter = whole.chunk_by(|a, b| a.filter == b.filter).filter(|codes| energies[codes[0].filter] > 0.0);
    let merge_twice = |codes: &[ComplexCode]| {
        let autocorrelation = &mut Autocorrelation::new(dictionary, parts, codes[0].filter);
        let groups = merge_neighbours(autocorrelation, shape, codes);
        // The second pass compares whole groups, whose strengths and positions the first pass has found.
        merge_neighbours(autocorrelation, shape, &groups)
    };
    let mut events: Vec<ComplexCode> = by_filter.flat_map(merge_twice).collect();
    let split = |events: &[ComplexCode]| Vec::from_iter(events.iter().flat_map(|event| event.split(parts)));
    let mut correlations = matrix.correlate(&split(&events), matrix.synthesize(codes));
    let values: HashMap<_, _> = whole.iter().map(|code| ((code.filter, code.position), code.value)).collect();
    for (correlation, event) in correlations.chunks_exact_mut(parts).zip(&events) {
        // An event between two codes has about the Dᵀr of a code that has just reached zero.
        let code = values.get(&(event.filter, event.position));
        let size = shrinkage(event.filter, code.map_or(0.0, |&value| modulus(value)));
        let residual = size * direction(*code.unwrap_or(&event.value));
        add_scaled(correlation, 1.0, &[residual.re, residual.im][..parts]);
    }
    loop {
        let mut fitted = split(&events);
        matrix.solve(&mut fitted, correlations.clone(), &|| false);
        let (mut kept, mut kept_correlations) = (Vec::new(), Vec::new());
        for ((event, fitted), correlation) in events.iter().zip(fitted.chunks(parts)).zip(correlations.chunks(parts)) {
            let value = Complex::new(fitted[0].value, fitted.get(1).map_or(0.0, |part| part.value));
            // An event that would get no code by itself only corrects the shape of a neighbour.
            if (value * direction(event.value).conj()).re * energies[event.filter] > threshold(event.filter) {
                kept.push(ComplexCode { value, ..*event });
                kept_correlations.extend(correlation);
            }
        }
        if kept.len() == events.len() {
            return kept;
        }
        (events, correlations) = (kept, kept_correlations);
    }
}
