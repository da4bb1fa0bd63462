//! The CPU's tuned coder. At the optimum about 1% of the dual's constraints |Dᵀλ| ≤ β are tight, so
//! it keeps a working set of them: a scan finds the violated ones, and sweeps visit them in turn.
//! Its whole state is the residual r = −λ and the entries.

mod board;
mod entries;
mod matvec;
mod region;
mod scan;
mod stencil;
mod sweep;
#[cfg(test)]
mod tests;
mod tiling;

use fearless_simd::{Level, dispatch, prelude::*};
use rayon::prelude::*;

use self::board::Board;
use self::region::Layout;
use self::scan::Scanner;
use self::stencil::{Aligned, Stencil};
use self::sweep::Sweep;
use self::tiling::Tiling;
use super::host::Coder;
use super::{CodingStep, Measures, Pace, Problem};
use crate::model::Code;
use crate::solver::tune;

/// S Zᵀγ is summed in this many shares at most, and so on this many threads.
const MOST_SHARES: usize = 16;

pub struct WorkingSet {
    level: Level,
    board: Board,
    stencil: Stencil,
    scanner: Scanner,
    signals: usize,
    data: Vec<f32>,
    residual: Vec<f32>,
    /// Whether `residual` is that of the present filters and codes.
    current: bool,
    dictionary: Aligned,
    inverse_energies: Vec<f32>,
    /// Packed filters on their way into `convolve_codes`, and out of `correlate_codes`.
    operand: Aligned,
    shares: Vec<Aligned>,
    /// The coding steps taken, and those since the last scan.
    steps: usize,
    unscanned: usize,
}

fn lanes<S: Simd>(_: S) -> usize {
    S::f32s::LEN
}

impl WorkingSet {
    pub fn new(problem: Problem<'_>, level: Level) -> Self {
        let (lanes, tiling) = (dispatch!(level, simd => lanes(simd)), Tiling::new(problem));
        let layout = Layout::new(&tiling.tiles, problem.filter_size, problem.channels(), lanes);
        let (stencil, scanner) = (Stencil::new(&layout, lanes), Scanner::new(&layout, problem.filters, lanes));
        let packed = Aligned::zeros(problem.filters * stencil.length);
        Self {
            level,
            shares: vec![packed.clone(); tiling.tiles.len().min(MOST_SHARES)],
            board: Board::new(tiling, layout, scanner.scratch()),
            stencil,
            scanner,
            signals: problem.signals.len(),
            data: Vec::new(),
            residual: Vec::new(),
            current: true,
            dictionary: packed.clone(),
            inverse_energies: vec![0.0; problem.filters],
            operand: packed,
            steps: 0,
            unscanned: 0,
        }
    }

    /// Admits violators of |Dᵀr| ≤ β, the strongest first, and returns ‖Dᵀr‖∞.
    fn scan(&mut self, beta: f32) -> f32 {
        let (level, scanner) = (self.level, &self.scanner);
        let (floor, growth) = (tune("FLOOR", 0.25), tune("GROWTH", 1.0));
        self.board.read(&self.residual, |layout, cell, scratch| {
            let (place, candidates) = ((layout, &cell.tile), &mut scratch.candidates);
            let largest =
                dispatch!(level, simd => scanner.run(simd, place, &scratch.region, beta, &mut scratch.sums, candidates));
            let positions: usize = cell.tile.extents.iter().product();
            let held = cell.entries.iter().filter(|entry| entry.value != 0.0).count();
            let most = 1 + (floor * (positions * layout.channels) as f64 + growth * held as f64) as usize;
            if candidates.len() > most {
                candidates.select_nth_unstable_by(most, |a, b| b.value.total_cmp(&a.value));
                candidates.truncate(most);
            }
            entries::admit(&mut cell.entries, candidates);
            largest
        })
    }

    fn sweep(&mut self, sweeps: std::ops::Range<usize>, last: usize, beta: f32, relaxation: f32) {
        let (level, stencil, inverse_energies) = (self.level, &self.stencil, &self.inverse_energies[..]);
        let sweep = Sweep { stencil, packed: &self.dictionary, inverse_energies, beta, relaxation };
        let every = tune("ZEROS", 4.0) as usize;
        self.board.update(&mut self.residual, |entries, region| {
            for index in sweeps.clone() {
                let skip_zeros = index % every != 0 && index != last;
                dispatch!(level, simd => sweep.run(simd, entries, region, skip_zeros));
            }
        });
    }

    /// r ← x − Dz.
    fn rebuild_residual(&mut self) {
        if !std::mem::replace(&mut self.current, true) {
            convolve(self.level, &mut self.board, &self.stencil, &self.dictionary, &mut self.residual);
            self.residual.iter_mut().zip(&self.data).for_each(|(residual, x)| *residual = x - *residual);
        }
    }
}

fn convolve(level: Level, board: &mut Board, stencil: &Stencil, packed: &[f32], out: &mut [f32]) {
    out.fill(0.0);
    board.update(out, |entries, region| {
        dispatch!(level, simd => matvec::convolve_codes(simd, stencil, entries, packed, region));
    });
}

impl Coder for WorkingSet {
    type Real = f32;

    fn pace(&self) -> Pace {
        Pace {
            first_coding: tune("FIRST", 4.0) as usize,
            coding: tune("CODE", 4.0) as usize,
            cg: tune("CG", 2.0) as usize,
            steps_between_checks: 1,
            least_encoding: tune("ENC", 16.0) as usize,
            relaxation: [tune("WL", 1.4), tune("WE", 1.7)],
            last_relaxation: None,
        }
    }

    fn restart(&mut self, data: &[f32]) {
        data.clone_into(&mut self.data);
        data.clone_into(&mut self.residual);
        self.board.cells.iter_mut().for_each(|cell| cell.entries.clear());
        (self.current, self.steps, self.unscanned) = (true, 0, 0);
    }

    fn use_dictionary(&mut self, filters: &[f32]) {
        self.stencil.pack(filters, &mut self.dictionary);
        self.scanner.use_dictionary(filters);
        let taps = filters.len() / self.inverse_energies.len();
        for (inverse, filter) in self.inverse_energies.iter_mut().zip(filters.chunks_exact(taps)) {
            let energy: f32 = filter.iter().map(|tap| tap * tap).sum();
            *inverse = if energy.is_normal() { energy.recip() } else { 0.0 };
        }
        self.current = self.steps == 0;
    }

    fn largest_correlation(&mut self) -> f64 {
        self.scan(f32::INFINITY).into()
    }

    fn improve_codes(&mut self, step: CodingStep) {
        let learning = !self.current;
        let momentum = if learning { tune("CMOM", 0.45) * step.momentum } else { tune("EMOM", 0.0) } as f32;
        if momentum > 0.0 {
            self.board.cells.par_iter_mut().for_each(|cell| entries::extrapolate(&mut cell.entries, momentum));
        }
        self.current = self.steps == 0;
        self.rebuild_residual();
        self.unscanned += 1;
        if !learning || self.steps < tune("EARLY", 3.0) as usize || self.unscanned >= tune("SCAN", 2.0) as usize {
            self.scan(step.beta as f32);
            self.unscanned = 0;
        }
        self.steps += 1;
        let together = tune("TOGETHER", 2.0) as usize;
        for first in (0..step.iterations).step_by(together) {
            let sweeps = first..step.iterations.min(first + together);
            let last = if tune("LASTZ", 1.0) > 0.0 { step.iterations - 1 } else { 0 };
            self.sweep(sweeps, last, step.beta as f32, step.relaxation as f32);
        }
    }

    fn improve_codes_and_compare(&mut self, _: CodingStep) -> f64 {
        unreachable!("the paper schedule is ADMM's")
    }

    fn fix_codes(&mut self, residual: &mut [f32], measures: &mut Measures) {
        self.rebuild_residual();
        residual.copy_from_slice(&self.residual);
        for run in self.board.cells.iter().flat_map(|cell| cell.entries.chunk_by(|a, b| a.filter == b.filter)) {
            let values = || run.iter().map(|entry| f64::from(entry.value));
            measures.l1[run[0].filter as usize] += values().map(f64::abs).sum::<f64>();
            measures.energy[run[0].filter as usize] += values().map(|value| value * value).sum::<f64>();
        }
    }

    fn read_codes(&self) -> Vec<Vec<Code>> {
        let mut codes = vec![Vec::new(); self.signals];
        for cell in &self.board.cells {
            codes[cell.tile.signal].extend(cell.entries.iter().filter(|entry| entry.value != 0.0).map(|entry| Code {
                filter: entry.filter as usize,
                position: self.board.layout.position(&cell.tile, entry.offset as usize),
                value: entry.value.into(),
            }));
        }
        codes.par_iter_mut().for_each(|codes| codes.par_sort_unstable_by_key(|code| (code.filter, code.position)));
        codes
    }

    fn convolve_codes(&mut self, filters: &[f32], out: &mut [f32]) {
        self.stencil.pack(filters, &mut self.operand);
        convolve(self.level, &mut self.board, &self.stencil, &self.operand, out);
    }

    fn correlate_codes(&mut self, samples: &[f32], out: &mut [f32]) {
        let (level, stencil) = (self.level, &self.stencil);
        self.board.share(samples, &mut self.shares, |entries, region, share| {
            dispatch!(level, simd => matvec::correlate_codes(simd, stencil, entries, region, share));
        });
        let (total, others) = self.shares.split_first_mut().expect("there is a tile");
        for share in others {
            total.iter_mut().zip(share.iter_mut()).for_each(|(total, share)| *total += std::mem::take(share));
        }
        stencil.unpack(total, out);
        total.fill(0.0);
    }
}
