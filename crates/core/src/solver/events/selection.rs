//! Stepwise least squares: candidates join the events one by one, and each event is then replaced or dropped.
//!
//! All atoms count as scaled to a norm of 1. When one joins, the squared residual falls by the square of its gain.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use dcsc_base::Complex;

use super::atoms::{Atom, AtomGrid, Atoms, modulus};
use super::candidates::Candidate;
use super::rules::{Fitted, Rules, cover};

/// The most neighbours that are refitted when an event comes or goes. All others follow in the next refit of the whole.
const MAX_NEIGHBOURS: usize = 8;
/// The most candidates that may take an event's place, and their least cosine with it.
const MAX_RIVALS: usize = 8;
const MIN_RIVAL_COSINE: f64 = 0.4;
/// Two events are reviewed as a pair if they share more of their envelopes. So many candidates may take their places.
const MIN_PAIR_ENVELOPE: f64 = 0.3;
const MAX_PAIR_RIVALS: usize = 12;
/// An atom must have this share of its energy outside the span of its neighbours.
const MIN_OWN_SHARE: f64 = 0.1;
const MAX_ROUNDS: usize = 3;
const MAX_SWEEPS: usize = 100;
/// A refit ends when no value changes by more than this fraction.
const TOLERANCE: f64 = 1e-6;

/// What would happen if a candidate joined the events.
struct Trial {
    index: usize,
    event: Fitted,
    /// The fit of the candidate's atom by its neighbours.
    projection: Vec<(usize, Complex<f64>)>,
}

pub struct Selection<'a> {
    atoms: Atoms<'a>,
    rules: &'a Rules<'a>,
    candidates: &'a [Candidate],
    chosen: AtomGrid<'a>,
    /// For each candidate, its event.
    events: Vec<Option<Fitted>>,
}

/// Solves a Hermitian system, whose rows end with their right-hand sides. An unknown that the earlier ones make
/// redundant is 0.
fn solve(rows: &mut [[Complex<f64>; MAX_NEIGHBOURS + 1]]) -> impl Iterator<Item = Complex<f64>> {
    for pivot in 0..rows.len() {
        let diagonal = rows[pivot][pivot].re;
        let row = rows[pivot].map(|entry| if diagonal > 1e-6 { entry / diagonal } else { Complex::ZERO });
        for other in rows.iter_mut() {
            let factor = other[pivot];
            other.iter_mut().zip(&row).for_each(|(entry, subtracted)| *entry -= factor * subtracted);
        }
        rows[pivot] = row;
    }
    rows.iter().map(|row| row[MAX_NEIGHBOURS])
}

impl<'a> Selection<'a> {
    /// A first, greedy selection.
    pub fn new(atoms: Atoms<'a>, candidates: &'a [Candidate], rules: &'a Rules<'a>) -> Self {
        let chosen = AtomGrid::new(atoms, std::iter::empty());
        let mut selection = Self { atoms, rules, candidates, chosen, events: vec![None; candidates.len()] };
        selection.grow();
        selection
    }

    /// Undoes the choices that later ones have made poor, and fits all events together.
    pub fn improve(&mut self) {
        let all = AtomGrid::new(self.atoms, self.candidates.iter().map(|candidate| candidate.atom));
        let none = AtomGrid::new(self.atoms, std::iter::empty());
        // The later rounds only drop events, so that none is left which the rules refuse.
        for round in 0..2 * MAX_ROUNDS {
            let has_new_pair = round < MAX_ROUNDS && self.review_pairs(&all);
            if !self.review(if round < MAX_ROUNDS { &all } else { &none }) && !has_new_pair {
                break;
            } else if round < MAX_ROUNDS {
                self.grow();
            }
        }
        self.refit();
    }

    pub fn into_events(self) -> impl Iterator<Item = Fitted> + use<> {
        self.events.into_iter().flatten()
    }

    fn value(&self, index: usize) -> Complex<f64> {
        self.events[index].map_or(Complex::ZERO, |event| event.value)
    }

    /// The events that overlap a candidate, with their cosines.
    fn neighbours(&self, index: usize) -> Vec<(usize, Complex<f64>)> {
        let atom = &self.candidates[index].atom;
        let others = self.chosen.near(atom).filter(|(other, _)| *other != index);
        others.map(|(other, neighbour)| (*other, self.atoms.cosine(atom, neighbour))).collect()
    }

    /// The correlation of a candidate with what its `neighbours` leave of the signal.
    fn residual(&self, index: usize, neighbours: &[(usize, Complex<f64>)]) -> Complex<f64> {
        let explained: Complex<f64> = neighbours.iter().map(|&(other, cosine)| cosine * self.value(other)).sum();
        self.candidates[index].correlation - explained
    }

    /// Fits a candidate's atom by the most similar of its `neighbours`. Also returns the share of its energy that is left.
    fn project(&self, mut neighbours: Vec<(usize, Complex<f64>)>) -> (Vec<(usize, Complex<f64>)>, f64) {
        neighbours.sort_by(|a, b| b.1.norm_sqr().total_cmp(&a.1.norm_sqr()));
        neighbours.truncate(MAX_NEIGHBOURS);
        let atom = |row: usize| &self.candidates[neighbours[row].0].atom;
        let mut rows = [[Complex::ZERO; MAX_NEIGHBOURS + 1]; MAX_NEIGHBOURS];
        let count = neighbours.len();
        for (row, column) in (0..count).flat_map(|row| (0..row).map(move |column| (row, column))) {
            rows[row][column] = self.atoms.cosine(atom(row), atom(column));
            rows[column][row] = rows[row][column].conj();
        }
        for (index, (row, (_, cosine))) in rows.iter_mut().zip(&neighbours).enumerate() {
            (row[index], row[MAX_NEIGHBOURS]) = (Complex::ONE, cosine.conj());
        }
        let mut own_share = 1.0;
        for ((_, cosine), factor) in neighbours.iter_mut().zip(solve(&mut rows[..count])) {
            own_share -= (*cosine * factor).re;
            *cosine = factor;
        }
        (neighbours, own_share)
    }

    /// Whether a candidate with this correlation can have enough gain, whatever its neighbours.
    fn may_stand_out(&self, index: usize, correlation: f64) -> bool {
        self.rules.stands_out(&self.candidates[index].atom, correlation / MIN_OWN_SHARE.sqrt())
    }

    /// What would happen if a candidate, which is no event now, joined the events.
    fn fit(&self, index: usize) -> Trial {
        let atom = self.candidates[index].atom;
        let neighbours = self.neighbours(index);
        let residual = self.residual(index, &neighbours);
        let cover_by = |&(other, _): &(usize, _)| {
            cover(modulus(self.value(other)), self.atoms.shared_envelope(&atom, &self.candidates[other].atom))
        };
        let cover = neighbours.iter().map(cover_by).fold(0.0, f64::max);
        let (projection, own_share) = self.project(neighbours);
        let (value, gain) = match own_share > MIN_OWN_SHARE {
            true => (residual / own_share, modulus(residual) / own_share.sqrt()),
            false => (Complex::ZERO, 0.0),
        };
        Trial { index, event: Fitted { atom, value, gain, cover }, projection }
    }

    /// As [`Self::fit`], if the rules admit the candidate.
    fn trial(&self, index: usize) -> Option<Trial> {
        Some(self.fit(index)).filter(|trial| self.rules.admit(&trial.event))
    }

    fn shift_neighbours(&mut self, projection: &[(usize, Complex<f64>)], value: Complex<f64>) {
        for &(other, factor) in projection {
            self.events[other].iter_mut().for_each(|event| event.value += factor * value);
        }
    }

    fn add(&mut self, Trial { index, event, projection }: Trial) {
        self.shift_neighbours(&projection, -event.value);
        self.chosen.insert(index, event.atom);
        self.events[index] = Some(event);
    }

    fn remove(&mut self, index: usize) {
        let (projection, _) = self.project(self.neighbours(index));
        self.shift_neighbours(&projection, self.value(index));
        self.chosen.remove(index, &self.candidates[index].atom);
        self.events[index] = None;
    }

    /// Offers each candidate once, always the one that correlates most with the residual.
    fn grow(&mut self) {
        // The bits of positive numbers have their order.
        let key = |selection: &Self, index: usize| {
            (modulus(selection.residual(index, &selection.neighbours(index))).to_bits(), Reverse(index))
        };
        let open = (0..self.candidates.len()).filter(|&index| self.events[index].is_none());
        let mut queue: BinaryHeap<_> = open.map(|index| key(self, index)).collect();
        while let Some(queued @ (_, Reverse(index))) = queue.pop() {
            match key(self, index) {
                (bits, _) if !self.may_stand_out(index, f64::from_bits(bits)) => {}
                present if present < queued => queue.push(present),
                _ => self.trial(index).into_iter().for_each(|trial| self.add(trial)),
            }
        }
    }

    /// Takes out each event, the weakest first, and puts in whichever gains most of itself and its rivals, if any may be
    /// an event. Returns whether any event has gone.
    fn review(&mut self, all: &AtomGrid<'_>) -> bool {
        let mut order = self.refit();
        order.sort_by(|&a, &b| modulus(self.value(a)).total_cmp(&modulus(self.value(b))));
        let mut has_changed = false;
        for index in order {
            let atom = &self.candidates[index].atom;
            let open = all.near(atom).filter(|(other, _)| self.events[*other].is_none());
            let mut rivals: Vec<_> =
                open.map(|(other, rival)| (*other, modulus(self.atoms.cosine(atom, rival)))).collect();
            rivals.retain(|&(_, cosine)| cosine > MIN_RIVAL_COSINE);
            rivals.sort_by(|a, b| b.1.total_cmp(&a.1));
            self.remove(index);
            // In a tie, the last wins.
            let offered = rivals.into_iter().take(MAX_RIVALS).map(|(rival, _)| rival).chain([index]);
            let best =
                offered.filter_map(|other| self.trial(other)).max_by(|a, b| a.event.gain.total_cmp(&b.event.gain));
            best.into_iter().for_each(|trial| self.add(trial));
            has_changed |= self.events[index].is_none();
        }
        has_changed
    }

    /// Takes out each event with its closest neighbour, and puts in the two candidates that gain most. An atom between
    /// two true events may fit their sum better than either, and no single swap undoes that. Returns whether any has gone.
    fn review_pairs(&mut self, all: &AtomGrid<'_>) -> bool {
        let mut has_changed = false;
        for index in self.refit() {
            let atom = &self.candidates[index].atom;
            let shared = |(other, near): &(usize, Atom)| (*other, self.atoms.shared_envelope(atom, near));
            let is_close = |&(_, shared): &(usize, f64)| shared > MIN_PAIR_ENVELOPE;
            let others = self.chosen.near(atom).filter(|(other, _)| *other != index);
            let closest = others.map(shared).filter(is_close).max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((partner, _)) = closest.filter(|_| self.events[index].is_some()) else { continue };
            let close: Vec<_> = all.near(atom).map(shared).filter(is_close).collect();
            self.remove(partner);
            self.remove(index);
            let open = close.into_iter().filter(|&(other, _)| self.events[other].is_none());
            let mut rivals: Vec<_> =
                open.map(|(other, _)| (other, modulus(self.residual(other, &self.neighbours(other))))).collect();
            rivals.sort_by(|a, b| b.1.total_cmp(&a.1));
            let rivals: Vec<usize> = rivals.into_iter().take(MAX_PAIR_RIVALS).map(|(rival, _)| rival).collect();
            let present = self.best_pair(self.fit(index), &[partner]).unwrap_or((0.0, [index, partner]));
            let mut best = ((1.0 + TOLERANCE) * present.0, present.1);
            for (rank, &first) in rivals.iter().enumerate() {
                let pair = self.trial(first).and_then(|first| self.best_pair(first, &rivals[rank + 1..]));
                best = pair.filter(|pair| pair.0 > best.0).unwrap_or(best);
            }
            best.1.into_iter().for_each(|member| self.add(self.fit(member)));
            has_changed |= self.events[index].is_none() || self.events[partner].is_none();
        }
        has_changed
    }

    /// The best pair of `first` and one of `seconds` that the rules admit, with the gain of both together.
    fn best_pair(&mut self, first: Trial, seconds: &[usize]) -> Option<(f64, [usize; 2])> {
        let (index, gain) = (first.index, first.event.gain);
        self.add(first);
        let trials = seconds.iter().filter_map(|&second| self.trial(second));
        let best = trials.max_by(|a, b| a.event.gain.total_cmp(&b.event.gain));
        self.remove(index);
        best.map(|second| (gain.hypot(second.event.gain), [index, second.index]))
    }

    /// Fits all events together by coordinate descent, and returns their indices.
    fn refit(&mut self) -> Vec<usize> {
        let indices: Vec<usize> = (0..self.events.len()).filter(|&index| self.events[index].is_some()).collect();
        let neighbours: Vec<_> = indices.iter().map(|&index| self.neighbours(index)).collect();
        for _ in 0..MAX_SWEEPS {
            let mut has_settled = true;
            for (&index, neighbours) in indices.iter().zip(&neighbours) {
                let value = self.residual(index, neighbours);
                has_settled &= modulus(value - self.value(index)) <= TOLERANCE * modulus(value);
                self.events[index].iter_mut().for_each(|event| event.value = value);
            }
            if has_settled {
                break;
            }
        }
        indices
    }
}
