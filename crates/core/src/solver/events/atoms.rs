//! An *atom* is a filter at a position, times the mask. Events need only the inner products of atoms, and no samples.

use std::collections::HashMap;
use std::ops::Range;

use dcsc_base::{Complex, Shape};

use super::correlations::{Correlations, for_each_shared_row};
use crate::model::{Dictionary, Hole, dot};

/// The most bytes of a table of correlations.
const MAX_TABLE_BYTES: f64 = 64e6;

/// As `Complex::norm`, but fast for a real value.
pub fn modulus(value: Complex<f64>) -> f64 {
    if value.im == 0.0 { value.re.abs() } else { value.norm() }
}

/// A dictionary, with what events need to know about its filters.
pub struct Filters {
    /// The real filters that stand for one: 2 for complex codes, and otherwise 1.
    pub parts: usize,
    pub norms: Vec<f64>,
    real: Correlations,
    /// The moduli of the taps, divided by the filter's norm.
    envelopes: Correlations,
}

impl Filters {
    /// `real` has `parts` real filters for each filter. The result takes about `max_bytes` at most.
    pub fn new(real: Dictionary, parts: usize, max_bytes: f64) -> Self {
        let norms: Vec<f64> = real.filters().step_by(parts).map(|filter| dot(filter, filter).sqrt()).collect();
        let envelope = |(filter, &norm): (&[f64], &f64)| -> Vec<f64> {
            let moduli: Vec<f64> = match parts {
                1 => filter.iter().map(|tap| tap.abs()).collect(),
                _ => real.size.complex_values(filter).map(modulus).collect(),
            };
            moduli.into_iter().map(|tap| if norm > 0.0 { tap / norm } else { 0.0 }).collect()
        };
        let values = real.filters().step_by(parts).zip(&norms).flat_map(envelope).collect();
        let envelopes = Dictionary { values, channels: real.channels / parts, ..real.clone() };
        let [real, envelopes] =
            [real, envelopes].map(|own| Correlations::new(own, MAX_TABLE_BYTES.min(max_bytes / 2.0)));
        Self { parts, norms, real, envelopes }
    }

    /// The real filters.
    pub fn dictionary(&self) -> &Dictionary {
        &self.real.dictionary
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Atom {
    pub filter: usize,
    pub at: [usize; 3],
    /// The norm under the mask.
    pub norm: f64,
    has_holes: bool,
}

/// The atoms of one example.
#[derive(Clone, Copy)]
pub struct Atoms<'a> {
    pub filters: &'a Filters,
    pub shape: Shape,
    /// The holes of each plane.
    pub holes: &'a [Vec<Hole>],
}

impl Atoms<'_> {
    pub fn size(&self) -> Shape {
        self.filters.dictionary().size
    }

    pub fn atom(&self, filter: usize, position: usize) -> Atom {
        let mut atom =
            Atom { filter, at: self.shape.position(position), norm: self.filters.norms[filter], has_holes: false };
        let mut has_holes = false;
        self.for_each_hole(&atom, [0; 3], |_, _, _| has_holes = true);
        if has_holes {
            atom.has_holes = true;
            atom.norm = self.product(&atom, &atom).re.max(0.0).sqrt();
        }
        atom
    }

    /// The share of the filter's energy that the mask leaves to an atom. It is 0 for a filter of zeros.
    pub fn visible_share(&self, atom: &Atom) -> f64 {
        if atom.norm > 0.0 { (atom.norm / self.filters.norms[atom.filter]).powi(2) } else { 0.0 }
    }

    /// The shortest offset from one atom to another, which may wrap around.
    pub fn lag(&self, from: &Atom, to: &Atom) -> [isize; 3] {
        [0, 1, 2].map(|axis| {
            let size = self.shape.extents()[axis] as isize;
            match to.at[axis] as isize - from.at[axis] as isize {
                lag if 2 * lag > size => lag - size,
                lag if 2 * lag < -size => lag + size,
                lag => lag,
            }
        })
    }

    fn overlaps_at(&self, lag: [isize; 3]) -> bool {
        lag.iter().zip(self.size().extents()).all(|(lag, size)| lag.unsigned_abs() < size)
    }

    /// Calls `visit` with each lag at which two atoms overlap. In a short signal, they can do so at both of their ends.
    fn for_each_lag(&self, first: &Atom, second: &Atom, mut visit: impl FnMut([isize; 3])) {
        let shortest = self.lag(first, second);
        if (0..3).all(|axis| self.shape.extents()[axis] + 1 >= 2 * self.size().extents()[axis]) {
            return if self.overlaps_at(shortest) {
                visit(shortest)
            };
        }
        let along = |axis: usize| {
            let (lag, length) = (shortest[axis], self.shape.extents()[axis] as isize);
            let size = self.size().extents()[axis];
            [lag, lag - length * if lag > 0 { 1 } else { -1 }].into_iter().filter(move |lag| lag.unsigned_abs() < size)
        };
        along(0).for_each(|t| along(1).for_each(|y| along(2).for_each(|x| visit([t, y, x]))));
    }

    /// Calls `visit` for each hole where `atom` overlaps an atom that lies `lag` further on. It gets the hole's taps in
    /// the first filter, the first of its taps in the second, and its weight.
    fn for_each_hole(&self, atom: &Atom, lag: [isize; 3], mut visit: impl FnMut(Range<usize>, usize, f64)) {
        let (size, extents) = (self.size(), self.shape.extents());
        let planes = self.holes.iter().take(self.filters.dictionary().channels).enumerate();
        for (plane, holes) in planes.filter(|(_, holes)| !holes.is_empty()) {
            for_each_shared_row(size, lag, |own, other| {
                let tap = size.position(own.start);
                let [t, y, x] = [0, 1, 2]
                    .map(|axis| (atom.at[axis] + tap[axis] + extents[axis] - size.origin()[axis]) % extents[axis]);
                let unwrapped = own.len().min(extents[2] - x);
                for (x, taps) in [(x, 0..unwrapped), (0, unwrapped..own.len())] {
                    let start = self.shape.index([t, y, x]);
                    let end = start + taps.len();
                    let later = &holes[holes.partition_point(|hole| hole.start + hole.length <= start)..];
                    for hole in later.iter().take_while(|hole| hole.start.max(start) < end) {
                        let [from, to] = [hole.start.max(start), end.min(hole.start + hole.length)]
                            .map(|sample| plane * size.volume() + taps.start + sample - start);
                        visit(own.start + from..own.start + to, other + from, hole.weight);
                    }
                }
            });
        }
    }

    /// The inner product, with the first atom conjugated.
    pub fn product(&self, first: &Atom, second: &Atom) -> Complex<f64> {
        let Filters { parts, real, .. } = self.filters;
        let mut sums = [0.0; 2];
        self.for_each_lag(first, second, |lag| {
            for (part, sum) in sums.iter_mut().enumerate().take(*parts) {
                let indices = [parts * first.filter + part, parts * second.filter];
                *sum += real.at(indices[0], indices[1], lag);
                if first.has_holes && second.has_holes {
                    let [a, b] = indices.map(|index| real.dictionary.filter(index));
                    self.for_each_hole(first, lag, |own, other, weight| {
                        *sum -= (1.0 - weight * weight) * dot(&a[own], &b[other..]);
                    });
                }
            }
        });
        Complex::new(sums[0], sums[1])
    }

    /// The inner product of two atoms that are scaled to a norm of 1.
    pub fn cosine(&self, first: &Atom, second: &Atom) -> Complex<f64> {
        self.product(first, second) / first.norm / second.norm
    }

    /// How far two atoms cover the same samples, from 0 to 1: the cosine of their envelopes.
    pub fn shared_envelope(&self, first: &Atom, second: &Atom) -> f64 {
        let mut sum = 0.0;
        self.for_each_lag(first, second, |lag| sum += self.filters.envelopes.at(first.filter, second.filter, lag));
        sum
    }
}

/// Atoms with an index each, in a grid whose cells are at least as large as the filters.
pub struct AtomGrid<'a> {
    atoms: Atoms<'a>,
    grid: Shape,
    cells: HashMap<usize, Vec<(usize, Atom)>>,
}

impl<'a> AtomGrid<'a> {
    pub fn new(atoms: Atoms<'a>, members: impl Iterator<Item = Atom>) -> Self {
        let cells = [0, 1, 2].map(|axis| atoms.shape.extents()[axis] / atoms.size().extents()[axis]);
        let mut grid = Self { atoms, grid: atoms.shape.with_extents(cells), cells: HashMap::new() };
        members.enumerate().for_each(|(index, atom)| grid.insert(index, atom));
        grid
    }

    /// The last cell along an axis also takes the remainder.
    fn cell_of(&self, atom: &Atom) -> usize {
        let along =
            |axis: usize| (atom.at[axis] / self.atoms.size().extents()[axis]).min(self.grid.extents()[axis] - 1);
        self.grid.index([0, 1, 2].map(along))
    }

    pub fn insert(&mut self, index: usize, atom: Atom) {
        self.cells.entry(self.cell_of(&atom)).or_default().push((index, atom));
    }

    pub fn remove(&mut self, index: usize, atom: &Atom) {
        self.cells.entry(self.cell_of(atom)).or_default().retain(|(other, _)| *other != index);
    }

    /// The members that overlap `atom`, in an order that depends only on the calls so far.
    pub fn near<'b>(&'b self, atom: &'b Atom) -> impl Iterator<Item = &'b (usize, Atom)> {
        let nearby = self.grid.with_extents(self.grid.extents().map(|cells| cells.min(3)));
        let cells = self.grid.footprint(nearby, self.cell_of(atom)).filter_map(|cell| self.cells.get(&cell));
        cells.flatten().filter(|(_, other)| self.atoms.overlaps_at(self.atoms.lag(atom, other)))
    }
}
