//! Runs each kernel of the working-set coder over all tiles, with SIMD instructions chosen at run time.

use std::time::Instant;

use fearless_simd::{Level, dispatch, prelude::*};
use rayon::prelude::*;

use super::entries::{self, Entry, EntryParams};
use super::matvec;
use super::region::RegionLayout;
use super::scan::{DualConstraints, Scanner};
use super::stencil::{AlignedVec, Stencil};
use super::sweep::Sweep;
use super::tile_grid::{ThreadScratch, TileGrid, TileState};
use super::tiling::CacheTiling;
use crate::backend::CodingStep;
use crate::backend::profile::Profile;
use crate::backend::sweep_schedule::{MIN_ENERGY_FRACTION, NEW_ENTRIES_PER_NONZERO, NEW_ENTRIES_PER_SAMPLE};
use crate::model::{CodeWeights, Penalty, ProblemSpec, Shape};

/// S Zᵀγ is split into at most this many partial sums, and so uses at most this many threads.
const MAX_PARTIAL_SUMS: usize = 16;

pub struct KernelRunner {
    pub grid: TileGrid,
    pub weights: CodeWeights,
    /// w² for each sample, where w is the mask. Empty if there is no mask.
    pub squared_mask: Vec<f32>,
    level: Level,
    stencil: Stencil,
    scanner: Scanner,
    dictionary: AlignedVec,
    /// The square of each tap of `dictionary`. Used only with a mask.
    squared_taps: AlignedVec,
    /// 1/‖dₖ‖², or 0 for a zero filter.
    inverse_energies: Vec<f32>,
    /// Whether each tile's `params` match its entries and the current dictionary.
    params_are_current: bool,
    /// The packed filters that `convolve_codes` was given.
    operand: AlignedVec,
    /// The packed partial results of `correlate_codes`. They are zero between calls.
    partial_sums: Vec<AlignedVec>,
    profile: Option<Profile>,
}

fn lanes<S: Simd>(_: S) -> usize {
    S::f32s::LEN
}

/// Replaces 1/‖dₖ‖² with 1/‖w·dₖ‖².
#[inline(always)]
fn apply_mask_to_params<S: Simd>(
    simd: S,
    stencil: &Stencil,
    squared_taps: &[f32],
    squared_mask: &[f32],
    entries: &[Entry],
    params: &mut [EntryParams],
) {
    for (entry, params) in entries.iter().zip(params) {
        let energy =
            stencil.dot(simd, stencil.filter(squared_taps, entry.filter), &squared_mask[entry.offset as usize..]);
        params.inverse_energy = energy.recip().min(params.inverse_energy / MIN_ENERGY_FRACTION);
    }
}

impl KernelRunner {
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], level: Level, profile: Option<Profile>) -> Self {
        let lanes = dispatch!(level, simd => lanes(simd));
        let tiling = CacheTiling::new(spec, shapes);
        let dictionary = spec.dictionary;
        let layout = RegionLayout::new(tiling.max_extents, dictionary.filter_size, dictionary.channels, lanes);
        let stencil = Stencil::new(&layout, lanes);
        let scanner = Scanner::new(&layout, dictionary.filters, lanes);
        let packed = AlignedVec::zeros(dictionary.filters * stencil.length);
        Self {
            partial_sums: vec![packed.clone(); tiling.tiles.len().min(MAX_PARTIAL_SUMS)],
            grid: TileGrid::new(tiling, layout, scanner.scratch_length()),
            weights: CodeWeights::Uniform,
            squared_mask: Vec::new(),
            squared_taps: packed.clone(),
            params_are_current: false,
            level,
            stencil,
            scanner,
            dictionary: packed.clone(),
            inverse_energies: vec![0.0; dictionary.filters],
            operand: packed,
            profile,
        }
    }

    pub fn use_dictionary(&mut self, filters: &[f32]) {
        self.stencil.pack(filters, &mut self.dictionary);
        self.scanner.use_dictionary(filters);
        self.params_are_current = false;
        let taps = filters.len() / self.inverse_energies.len();
        for (inverse, filter) in self.inverse_energies.iter_mut().zip(filters.chunks_exact(taps)) {
            let energy: f32 = filter.iter().map(|tap| tap * tap).sum();
            *inverse = if energy.is_normal() { energy.recip() } else { 0.0 };
        }
    }

    /// Adds violated dual constraints to the working set, the most violated first.
    pub fn scan(&mut self, residual: &[f32], penalty: Penalty) {
        let weights = std::mem::take(&mut self.weights);
        self.add_violators(residual, DualConstraints { penalty, weights: &weights });
        self.weights = weights;
    }

    /// Returns ‖Dᵀr‖∞. As a side effect, the zero entries are dropped.
    pub fn largest_correlation(&mut self, residual: &[f32]) -> f32 {
        self.add_violators(
            residual,
            DualConstraints { penalty: Penalty::l1(f64::INFINITY), weights: &CodeWeights::Uniform },
        )
    }

    /// Scans every tile and updates its working set. Returns ‖Dᵀr‖∞.
    fn add_violators(&mut self, residual: &[f32], constraints: DualConstraints<'_>) -> f32 {
        let start_time = Instant::now();
        let level = self.level;
        let scanner = &self.scanner;
        self.params_are_current = false;
        let largest = self.grid.read(residual, |layout, TileState { tile, entries, .. }, scratch| {
            let region = &scratch.region;
            let sums = &mut scratch.sums;
            let candidates = &mut scratch.candidates;
            let largest = dispatch!(level, simd => scanner.run(simd, tile, region, constraints, sums, candidates));
            let samples = tile.extents.iter().product::<usize>() * layout.channels;
            let nonzeros = entries.iter().filter(|entry| entry.value != 0.0).count();
            let max_new =
                1 + (NEW_ENTRIES_PER_SAMPLE * samples as f64 + NEW_ENTRIES_PER_NONZERO * nonzeros as f64) as usize;
            entries::add_strongest(entries, candidates, max_new);
            largest
        });
        let filter_uses = residual.len() / self.grid.layout.channels * self.inverse_energies.len();
        self.record_profile("scan", start_time, residual.len(), |_| filter_uses);
        largest
    }

    /// Runs `count` sweeps in a row on each tile. Zero entries are skipped, except in the first sweep if `visit_zeros`
    /// is set.
    pub fn sweep(&mut self, residual: &mut [f32], count: usize, visit_zeros: bool, step: CodingStep) {
        let start_time = Instant::now();
        let level = self.level;
        let stencil = &self.stencil;
        let inverse_energies = &self.inverse_energies[..];
        let weights = &self.weights;
        let mask = &self.squared_mask[..];
        let sweep =
            Sweep { stencil, packed: &self.dictionary, penalty: step.penalty, relaxation: step.relaxation as f32 };
        let params_are_current = std::mem::replace(&mut self.params_are_current, true);
        if !params_are_current && !mask.is_empty() {
            self.squared_taps.iter_mut().zip(self.dictionary.iter()).for_each(|(square, tap)| *square = tap * tap);
        }
        let squared_taps = &self.squared_taps[..];
        self.grid.update(residual, |layout, TileState { tile, entries, params }, ThreadScratch { region, squared_mask, .. }| {
            let skips = (0..count).map(|index| !visit_zeros || index > 0);
            if mask.is_empty() && weights.is_uniform() {
                let uniform_params =
                    |_, entry: &Entry| EntryParams { inverse_energy: inverse_energies[entry.filter as usize], weight: 1.0 };
                return skips
                    .for_each(|skip| dispatch!(level, simd => sweep.run(simd, entries, uniform_params, region, None, skip)));
            }
            let squared_mask = (!mask.is_empty()).then(|| {
                layout.read(tile, mask, squared_mask);
                &squared_mask[..]
            });
            if !params_are_current {
                params.clear();
                params.extend(entries.iter().map(|entry| EntryParams {
                    inverse_energy: inverse_energies[entry.filter as usize],
                    weight: layout.weight(tile, entry, weights),
                }));
                if let Some(squared_mask) = squared_mask {
                    dispatch!(level, simd => apply_mask_to_params(simd, stencil, squared_taps, squared_mask, entries, params));
                }
            }
            let stored_params = |index: usize, _: &Entry| params[index];
            skips.for_each(|skip| dispatch!(level, simd => sweep.run(simd, entries, stored_params, region, squared_mask, skip)));
        });
        self.record_profile("sweep", start_time, 2 * residual.len(), |nonzeros| 2 * count * nonzeros);
    }

    /// out += sign·Z Sᵀ filters, or out += sign·Dz if `filters` is `None`.
    pub fn convolve_codes(&mut self, filters: Option<&[f32]>, sign: f32, out: &mut [f32]) {
        let start_time = Instant::now();
        let level = self.level;
        let stencil = &self.stencil;
        filters.inspect(|filters| stencil.pack(filters, &mut self.operand));
        let packed: &[f32] = if filters.is_some() { &self.operand } else { &self.dictionary };
        self.grid.update(out, |_, TileState { entries, .. }, ThreadScratch { region, .. }| {
            dispatch!(level, simd => matvec::convolve_codes(simd, stencil, entries, packed, sign, region));
        });
        self.record_profile("convolve_codes", start_time, 2 * out.len(), |nonzeros| nonzeros);
    }

    /// out ← S Zᵀ samples.
    pub fn correlate_codes(&mut self, samples: &[f32], out: &mut [f32]) {
        let start_time = Instant::now();
        let level = self.level;
        let stencil = &self.stencil;
        self.grid.accumulate(samples, &mut self.partial_sums, |entries, region, partial_sum| {
            dispatch!(level, simd => matvec::correlate_codes(simd, stencil, entries, region, partial_sum));
        });
        let (total, others) = self.partial_sums.split_first_mut().expect("there is a tile");
        for partial_sum in others {
            total
                .iter_mut()
                .zip(partial_sum.iter_mut())
                .for_each(|(total, partial_sum)| *total += std::mem::take(partial_sum));
        }
        stencil.unpack(total, out);
        total.fill(0.0);
        self.record_profile("correlate_codes", start_time, samples.len(), |nonzeros| nonzeros);
    }

    pub fn for_each_entry(&mut self, change: impl Fn(&mut Entry) + Sync) {
        self.grid.states.par_iter_mut().for_each(|state| state.entries.iter_mut().for_each(&change));
    }

    pub fn nonzeros(&self) -> usize {
        self.grid.states.iter().flat_map(|state| &state.entries).filter(|entry| entry.value != 0.0).count()
    }

    /// Adds a kernel's time and work to the profile. `filter_uses` maps the number of nonzero codes to the number of
    /// times that the kernel applied a filter.
    fn record_profile(
        &self,
        kernel: &'static str,
        start_time: Instant,
        samples: usize,
        filter_uses: impl Fn(usize) -> usize,
    ) {
        let Some(profile) = &self.profile else { return };
        let seconds = start_time.elapsed().as_secs_f64();
        let layout = &self.grid.layout;
        let nonzeros = self.nonzeros();
        let bytes = 4 * samples + size_of::<Entry>() * nonzeros;
        profile.add(kernel, seconds, bytes, filter_uses(nonzeros) * layout.channels * layout.filter_size.volume());
    }
}
