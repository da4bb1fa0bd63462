//! The atoms that may become events, and their correlations with the signal.
//!
//! At a nonzero code, Dᵀx = DᵀDz + Dᵀr, and the optimality condition gives Dᵀr. The phase of a complex code takes the
//! place of the sign of a real one.

use std::collections::{HashMap, HashSet};

use dcsc_base::Complex;
use rayon::prelude::*;

use super::atoms::{Atom, AtomGrid, Atoms, modulus};
use crate::model::{ComplexCode, add_scaled};

/// An atom with less of its filter's energy lies in a hole.
const MIN_VISIBLE_SHARE: f64 = 0.01;
/// Two codes of a filter may be the flanks of one occurrence if the cosine of what they add is above this.
const MIN_FLANK_COSINE: f64 = 0.05;
/// A part with fewer candidates is not worth a thread.
const MIN_PART_LENGTH: usize = 2000;

/// The sign of a real value, or the phase of a complex one as a number of modulus 1.
fn direction(value: Complex<f64>) -> Complex<f64> {
    if value == Complex::ZERO { Complex::ONE } else { value / modulus(value) }
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub atom: Atom,
    /// The inner product of the signal with the atom at a norm of 1.
    pub correlation: Complex<f64>,
}

/// Returns the codes, and the centres of neighbouring codes of one filter. `known` has Dᵀx for some pairs of a filter
/// and a position. At other codes, `shrinkage` gives the modulus of Dᵀr from the code's filter and modulus.
pub fn candidates(
    atoms: Atoms<'_>,
    mut codes: Vec<ComplexCode>,
    known: &HashMap<(usize, usize), Complex<f64>>,
    shrinkage: &(dyn Fn(usize, f64) -> f64 + Sync),
) -> Vec<Candidate> {
    codes.retain(|code| atoms.filters.norms[code.filter] > 0.0);
    let coded: Vec<Atom> = codes.iter().map(|code| atoms.atom(code.filter, code.position)).collect();
    let grid = AtomGrid::new(atoms, coded.iter().copied());
    let explained = |atom: &Atom| -> Complex<f64> {
        grid.near(atom).map(|(index, other)| atoms.product(atom, other) * codes[*index].value).sum()
    };
    let centre = |code: &ComplexCode, atom: &Atom| {
        let (mut sums, mut total) = ([0.0; 3], 0.0);
        for (index, other) in grid.near(atom).filter(|(_, other)| other.filter == atom.filter) {
            let value = codes[*index].value;
            let cosine = (direction(code.value).conj() * atoms.cosine(atom, other) * direction(value)).re;
            if cosine > MIN_FLANK_COSINE {
                add_scaled(&mut sums, modulus(value), &atoms.lag(atom, other).map(|lag| lag as f64));
                total += modulus(value);
            }
        }
        atoms.shape.moved(code.position, sums.map(|sum| (sum / total).round() as isize))
    };
    let is_visible = |atom: &Atom| atoms.visible_share(atom) > MIN_VISIBLE_SHARE;
    let of_code = |(code, atom): (&ComplexCode, &Atom)| {
        let explained = is_visible(atom).then(|| explained(atom))?;
        let residual = match known.get(&(code.filter, code.position)) {
            Some(correlation) => correlation - explained,
            None => shrinkage(code.filter, modulus(code.value)) * direction(code.value),
        };
        let candidate = Candidate { atom: *atom, correlation: (explained + residual) / atom.norm };
        Some((candidate, (code.filter, centre(code, atom), modulus(residual))))
    };
    let (mut all, mut centres): (Vec<_>, Vec<_>) = codes.par_iter().zip(&coded).filter_map(of_code).unzip();
    let mut taken: HashSet<_> = codes.iter().map(|code| (code.filter, code.position)).collect();
    centres.retain(|&(filter, position, _)| taken.insert((filter, position)));
    // Between two codes, Dᵀr is about as large as at those.
    let of_centre = |(filter, position, residual): (usize, usize, f64)| {
        let atom = Some(atoms.atom(filter, position)).filter(is_visible)?;
        let explained = explained(&atom);
        Some(Candidate { atom, correlation: (explained + residual * direction(explained)) / atom.norm })
    };
    all.par_extend(centres.into_par_iter().filter_map(of_centre));
    all
}

/// Cuts the candidates at gaps along the first axis, so that no two of different parts overlap. They keep their order.
pub fn independent_parts(atoms: Atoms<'_>, candidates: Vec<Candidate>) -> Vec<Vec<Candidate>> {
    let (layers, taps) = (atoms.shape.sizes()[0], atoms.filters.dictionary().size.sizes()[0]);
    let layer = |candidate: &Candidate| candidate.atom.at[3 - atoms.shape.axes()];
    let mut sorted = Vec::from_iter(candidates.iter().map(layer));
    sorted.sort_unstable();
    let (mut starts, mut first) = (Vec::new(), 0);
    for index in 1..sorted.len() {
        if index - first >= MIN_PART_LENGTH && sorted[index] - sorted[index - 1] >= taps {
            starts.push(sorted[index]);
            first = index;
        }
    }
    // The axis is circular, so what follows the last gap belongs to the first part unless a gap separates them.
    let has_gap_at_end = sorted.last().is_none_or(|last| sorted[0] + layers - last >= taps);
    let count = (starts.len() + usize::from(has_gap_at_end)).max(1);
    let mut parts = vec![Vec::new(); count];
    for candidate in candidates {
        parts[starts.partition_point(|&start| start <= layer(&candidate)) % count].push(candidate);
    }
    parts
}
