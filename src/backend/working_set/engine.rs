//! Runs each kernel over all tiles, with the vector instructions chosen at run time.

use std::time::Instant;

use fearless_simd::{Level, dispatch, prelude::*};
use rayon::prelude::*;

use super::board::{Board, Cell, Scratch};
use super::entries::{self, Entry, Terms};
use super::matvec;
use super::region::Layout;
use super::scan::{Bounds, Scanner};
use super::stencil::{Aligned, Stencil};
use super::sweep::Sweep;
use super::tiling::Tiling;
use crate::backend::profile::Profile;
use crate::backend::{CodeWeights, CodingStep, Penalty, Problem};

/// S Zᵀγ is summed in this many shares at most, and so on this many threads.
const MAX_SHARES: usize = 16;
/// A scan admits at most this share of a tile's samples, plus this share of its nonzero codes.
/// Most of the other violators would be put right by these.
const ADMITTED_OF_SAMPLES: f64 = 0.1;
const ADMITTED_OF_NONZEROS: f64 = 0.5;
/// A code in a hole may meet almost none of its filter. It steps as if it met this share.
const MIN_ENERGY: f32 = 1e-4;

pub struct Engine {
    pub board: Board,
    pub weights: CodeWeights,
    /// w² for each sample, or nothing without a mask.
    pub squares: Vec<f32>,
    level: Level,
    stencil: Stencil,
    scanner: Scanner,
    dictionary: Aligned,
    /// Under a mask, the square of each tap.
    tap_squares: Aligned,
    /// 1/‖dₖ‖², or 0 for a zero filter.
    inverse_energies: Vec<f32>,
    /// Whether the cells' terms are those of their entries and the present dictionary.
    has_terms: bool,
    /// Packed filters on their way into `convolve_codes`, and out of `correlate_codes`.
    operand: Aligned,
    shares: Vec<Aligned>,
    profile: Option<Profile>,
}

fn lanes<S: Simd>(_: S) -> usize {
    S::f32s::LEN
}

/// Replaces 1/‖dₖ‖² with 1/‖w·dₖ‖².
#[inline(always)]
fn mask_terms<S: Simd>(
    simd: S,
    stencil: &Stencil,
    tap_squares: &[f32],
    squares: &[f32],
    entries: &[Entry],
    terms: &mut [Terms],
) {
    for (entry, terms) in entries.iter().zip(terms) {
        let energy = stencil.dot(simd, stencil.filter(tap_squares, entry.filter), &squares[entry.offset as usize..]);
        terms.inverse_energy = energy.recip().min(terms.inverse_energy / MIN_ENERGY);
    }
}

impl Engine {
    pub fn new(problem: Problem<'_>, level: Level, profile: Option<Profile>) -> Self {
        let lanes = dispatch!(level, simd => lanes(simd));
        let tiling = Tiling::new(problem);
        let layout = Layout::new(tiling.largest, problem.filter_size, problem.channels, lanes);
        let stencil = Stencil::new(&layout, lanes);
        let scanner = Scanner::new(&layout, problem.filters, lanes);
        let packed = Aligned::zeros(problem.filters * stencil.length);
        Self {
            shares: vec![packed.clone(); tiling.tiles.len().min(MAX_SHARES)],
            board: Board::new(tiling, layout, scanner.scratch()),
            weights: CodeWeights::Uniform,
            squares: Vec::new(),
            tap_squares: packed.clone(),
            has_terms: false,
            level,
            stencil,
            scanner,
            dictionary: packed.clone(),
            inverse_energies: vec![0.0; problem.filters],
            operand: packed,
            profile,
        }
    }

    pub fn use_dictionary(&mut self, filters: &[f32]) {
        self.stencil.pack(filters, &mut self.dictionary);
        self.scanner.use_dictionary(filters);
        self.has_terms = false;
        let taps = filters.len() / self.inverse_energies.len();
        for (inverse, filter) in self.inverse_energies.iter_mut().zip(filters.chunks_exact(taps)) {
            let energy: f32 = filter.iter().map(|tap| tap * tap).sum();
            *inverse = if energy.is_normal() { energy.recip() } else { 0.0 };
        }
    }

    /// Admits violators of the dual's constraints, the strongest first.
    pub fn scan(&mut self, residual: &[f32], penalty: Penalty) {
        let weights = std::mem::take(&mut self.weights);
        self.admit(residual, Bounds { penalty, weights: &weights });
        self.weights = weights;
    }

    /// ‖Dᵀr‖∞. It drops the zero entries.
    pub fn largest_correlation(&mut self, residual: &[f32]) -> f32 {
        self.admit(residual, Bounds { penalty: Penalty::l1(f64::INFINITY), weights: &CodeWeights::Uniform })
    }

    fn admit(&mut self, residual: &[f32], bounds: Bounds<'_>) -> f32 {
        let began = Instant::now();
        let level = self.level;
        let scanner = &self.scanner;
        self.has_terms = false;
        let largest = self.board.read(residual, |layout, Cell { tile, entries, .. }, scratch| {
            let region = &scratch.region;
            let sums = &mut scratch.sums;
            let candidates = &mut scratch.candidates;
            let largest = dispatch!(level, simd => scanner.run(simd, (layout, tile), region, bounds, sums, candidates));
            let samples = tile.extents.iter().product::<usize>() * layout.channels;
            let nonzeros = entries.iter().filter(|entry| entry.value != 0.0).count();
            let most = 1 + (ADMITTED_OF_SAMPLES * samples as f64 + ADMITTED_OF_NONZEROS * nonzeros as f64) as usize;
            entries::admit(entries, candidates, most);
            largest
        });
        let visits = residual.len() / self.board.layout.channels * self.inverse_energies.len();
        self.record("scan", began, residual.len(), |_| visits);
        largest
    }

    /// Each tile takes `count` sweeps in a row. Only with `zeros` does the first visit zero entries.
    pub fn sweep(&mut self, residual: &mut [f32], count: usize, zeros: bool, step: CodingStep) {
        let began = Instant::now();
        let level = self.level;
        let stencil = &self.stencil;
        let inverse_energies = &self.inverse_energies[..];
        let weights = &self.weights;
        let mask = &self.squares[..];
        let sweep =
            Sweep { stencil, packed: &self.dictionary, penalty: step.penalty, relaxation: step.relaxation as f32 };
        let has_terms = std::mem::replace(&mut self.has_terms, true);
        if !has_terms && !mask.is_empty() {
            self.tap_squares.iter_mut().zip(self.dictionary.iter()).for_each(|(square, tap)| *square = tap * tap);
        }
        let tap_squares = &self.tap_squares[..];
        self.board.update(residual, |layout, Cell { tile, entries, terms }, Scratch { region, squares, .. }| {
            let skips = (0..count).map(|index| !zeros || index > 0);
            if mask.is_empty() && weights.is_uniform() {
                let plain =
                    |_, entry: &Entry| Terms { inverse_energy: inverse_energies[entry.filter as usize], weight: 1.0 };
                return skips
                    .for_each(|skip| dispatch!(level, simd => sweep.run(simd, entries, plain, (region, None), skip)));
            }
            let squares = (!mask.is_empty()).then(|| {
                layout.read(tile, mask, squares);
                &squares[..]
            });
            if !has_terms {
                terms.clear();
                terms.extend(entries.iter().map(|entry| Terms {
                    inverse_energy: inverse_energies[entry.filter as usize],
                    weight: layout.weight(tile, entry, weights),
                }));
                if let Some(squares) = squares {
                    dispatch!(level, simd => mask_terms(simd, stencil, tap_squares, squares, entries, terms));
                }
            }
            let own = |index: usize, _: &Entry| terms[index];
            skips.for_each(|skip| dispatch!(level, simd => sweep.run(simd, entries, own, (region, squares), skip)));
        });
        self.record("sweep", began, 2 * residual.len(), |nonzeros| 2 * count * nonzeros);
    }

    /// out += sign·Z Sᵀ filters, or sign·Dz.
    pub fn convolve_codes(&mut self, filters: Option<&[f32]>, sign: f32, out: &mut [f32]) {
        let began = Instant::now();
        let level = self.level;
        let stencil = &self.stencil;
        filters.inspect(|filters| stencil.pack(filters, &mut self.operand));
        let packed: &[f32] = if filters.is_some() { &self.operand } else { &self.dictionary };
        self.board.update(out, |_, Cell { entries, .. }, Scratch { region, .. }| {
            dispatch!(level, simd => matvec::convolve_codes(simd, stencil, entries, packed, sign, region));
        });
        self.record("convolve_codes", began, 2 * out.len(), |nonzeros| nonzeros);
    }

    /// out ← S Zᵀ samples.
    pub fn correlate_codes(&mut self, samples: &[f32], out: &mut [f32]) {
        let began = Instant::now();
        let level = self.level;
        let stencil = &self.stencil;
        self.board.share(samples, &mut self.shares, |entries, region, share| {
            dispatch!(level, simd => matvec::correlate_codes(simd, stencil, entries, region, share));
        });
        let (total, others) = self.shares.split_first_mut().expect("there is a tile");
        for share in others {
            total.iter_mut().zip(share.iter_mut()).for_each(|(total, share)| *total += std::mem::take(share));
        }
        stencil.unpack(total, out);
        total.fill(0.0);
        self.record("correlate_codes", began, samples.len(), |nonzeros| nonzeros);
    }

    pub fn for_each_entry(&mut self, change: impl Fn(&mut Entry) + Sync) {
        self.board.cells.par_iter_mut().for_each(|cell| cell.entries.iter_mut().for_each(&change));
    }

    /// `visits` gives the times that a filter was used, from the number of nonzero codes.
    fn record(&self, kernel: &'static str, began: Instant, samples: usize, visits: impl Fn(usize) -> usize) {
        let Some(profile) = &self.profile else { return };
        let seconds = began.elapsed().as_secs_f64();
        let layout = &self.board.layout;
        let entries = self.board.cells.iter().flat_map(|cell| &cell.entries);
        let nonzeros = entries.filter(|entry| entry.value != 0.0).count();
        let bytes = 4 * samples + size_of::<Entry>() * nonzeros;
        profile.add(kernel, seconds, bytes, visits(nonzeros) * layout.channels * layout.filter_size.volume());
    }
}
