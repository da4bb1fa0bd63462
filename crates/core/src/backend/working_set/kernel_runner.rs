//! Runs each kernel of the working-set coder over all tiles, with SIMD instructions chosen at run time.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use dcsc_base::{Shape, parallel};
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::blocks;
use super::correlator::Correlator;
use super::dual_constraints::Scan;
use super::entries::{self, Entry, EntryParams};
use super::matvec;
use super::region::RegionLayout;
use super::simd::AlignedVec;
use super::stencil::Stencil;
use super::sweep::Sweep;
use super::tile_grid::{ThreadScratch, TileGrid, TileState};
use super::tiling::CacheTiling;
use crate::backend::CodingStep;
use crate::backend::profile::Profile;
use crate::backend::sweep_schedule::{MIN_ENERGY_FRACTION, NEW_ENTRIES_PER_NONZERO, NEW_ENTRIES_PER_SAMPLE, Visit};
use crate::model::{Blocks, CodeWeights, Penalty, ProblemSpec};

/// S Zᵀγ is split into at most this many partial sums, and so uses at most this many threads.
const MAX_PARTIAL_SUMS: usize = 16;

pub struct KernelRunner {
    pub grid: TileGrid,
    pub weights: CodeWeights,
    pub blocks: Blocks,
    /// w² for each sample, where w is the mask. Empty if there is no mask.
    pub squared_mask: Vec<f32>,
    has_open_edges: bool,
    level: Level,
    stencil: Stencil,
    correlator: Correlator,
    /// The dictionary as it was given. The correlator transforms it only when a scan needs it.
    filters: Vec<f32>,
    spectra_are_current: bool,
    dictionary: AlignedVec,
    /// The square of each tap of `dictionary`. Used only with a mask.
    squared_taps: AlignedVec,
    /// 1/‖dₖ‖², or 0 for a zero filter.
    inverse_energies: Vec<f32>,
    /// Whether each tile's `params` match its entries and the current dictionary.
    params_are_current: bool,
    /// The packed filters that `convolve_codes` was given.
    operand: AlignedVec,
    /// The packed partial results of `correlate_codes`.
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
        let energy = stencil.dot(simd, stencil.filter(squared_taps, entry.filter), squared_mask, entry.offset);
        params.inverse_energy = energy.recip().min(params.inverse_energy / MIN_ENERGY_FRACTION);
    }
}

fn drop_zeros(states: &mut [TileState], parts: usize) {
    match states {
        [state] if parts == 1 => entries::drop_zeros(&mut state.entries),
        _ => blocks::drop_zeros(states, parts),
    }
}

impl KernelRunner {
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], level: Level, profile: Option<Profile>) -> Self {
        let lanes = dispatch!(level, simd => lanes(simd));
        let tiling = CacheTiling::new(spec, shapes);
        let dictionary = spec.dictionary;
        let layout = RegionLayout::new(tiling.max_extents, dictionary.filter_size, dictionary.channels, lanes);
        let stencil = Stencil::new(&layout, lanes);
        let correlator = Correlator::new(&layout, tiling.max_extents, dictionary.filters, lanes);
        let packed = AlignedVec::zeros(dictionary.filters * stencil.length);
        Self {
            partial_sums: vec![packed.clone(); tiling.tiles.len().min(MAX_PARTIAL_SUMS)],
            grid: TileGrid::new(tiling, layout, &correlator, spec.blocks().joined),
            blocks: spec.blocks(),
            has_open_edges: spec.has_open_edges,
            weights: CodeWeights::Uniform,
            squared_mask: Vec::new(),
            squared_taps: packed.clone(),
            params_are_current: false,
            level,
            stencil,
            correlator,
            filters: Vec::new(),
            spectra_are_current: false,
            dictionary: packed.clone(),
            inverse_energies: vec![0.0; dictionary.filters],
            operand: packed,
            profile,
        }
    }

    pub fn use_dictionary(&mut self, filters: &[f32]) {
        self.stencil.pack(filters, &mut self.dictionary);
        self.spectra_are_current = false;
        filters.clone_into(&mut self.filters);
        self.params_are_current = false;
        let taps = filters.len() / self.inverse_energies.len();
        for (inverse, filter) in self.inverse_energies.iter_mut().zip(filters.chunks_exact(taps)) {
            let energy: f32 = filter.iter().map(|tap| tap * tap).sum();
            *inverse = if energy.is_normal() { energy.recip() } else { 0.0 };
        }
    }

    fn update_spectra(&mut self) {
        if !std::mem::replace(&mut self.spectra_are_current, true) {
            dispatch!(self.level, simd => self.correlator.use_dictionary(simd, &self.filters));
        }
    }

    /// [`crate::backend::ResidentBackend::largest_of_residuals`] over all signals.
    pub fn largest_correlation(&mut self, residual: &[f32], penalty: Penalty) -> f32 {
        self.update_spectra();
        let filters = self.inverse_energies.len();
        let scan = Scan {
            correlator: &self.correlator,
            filters,
            penalty,
            weights: &CodeWeights::Uniform,
            has_open_edges: false,
        };
        let joined = if penalty.has_blocks() { self.blocks.joined } else { 1 };
        let largest = self.grid.read(
            residual,
            joined,
            |layout, states, scratch| dispatch!(self.level, simd => scan.largest(simd, layout, states, scratch)),
        );
        largest.into_iter().fold(0.0, f32::max)
    }

    /// Drops the zero entries, and adds violated dual constraints to the working set, the most violated first.
    pub fn scan(&mut self, residual: &[f32], penalty: Penalty) {
        let start_time = Instant::now();
        self.update_spectra();
        let level = self.level;
        let filters = self.inverse_energies.len();
        let scan = Scan {
            correlator: &self.correlator,
            filters,
            penalty,
            weights: &self.weights,
            has_open_edges: self.has_open_edges,
        };
        self.params_are_current = false;
        let Blocks { parts, joined, .. } = self.blocks;
        self.grid.read(residual, joined, |layout, states, scratch| {
            drop_zeros(states, parts);
            let TileState { tile, entries, .. } = &states[0];
            let samples = tile.extents.iter().product::<usize>() * layout.channels;
            let wanted = NEW_ENTRIES_PER_SAMPLE * samples as f64 + NEW_ENTRIES_PER_NONZERO * entries.len() as f64;
            dispatch!(level, simd => scan.run(simd, layout, states, 1 + wanted as usize / parts, scratch));
            match states {
                [state] if parts == 1 => entries::admit(&mut state.entries, &mut scratch.scan.candidates),
                _ => blocks::admit(states, parts, &mut scratch.scan.candidates),
            }
        });
        let codes = residual.len() / self.grid.layout.channels * filters;
        self.record_profile("scan", start_time, residual.len(), |_| {
            (codes as f64 * self.correlator.multiplies_per_code()) as usize
        });
    }

    /// Visits each tile once. [`Sweep`] explains `settled_fraction`.
    pub fn sweep(&mut self, residual: &mut [f32], visit: Visit, step: CodingStep, settled_fraction: f32) {
        let start_time = Instant::now();
        let level = self.level;
        let stencil = &self.stencil;
        let inverse_energies = &self.inverse_energies[..];
        let weights = &self.weights;
        let mask = &self.squared_mask[..];
        let sweep = Sweep {
            stencil,
            packed: &self.dictionary,
            penalty: step.penalty,
            region_length: self.grid.layout.length,
            relaxation: step.relaxation as f32,
            settled_fraction,
        };
        let params_are_current = std::mem::replace(&mut self.params_are_current, true);
        if !params_are_current && !mask.is_empty() {
            self.squared_taps.iter_mut().zip(self.dictionary.iter()).for_each(|(square, tap)| *square = tap * tap);
        }
        let squared_taps = &self.squared_taps[..];
        let updates = AtomicUsize::new(0);
        self.grid.update(residual, self.blocks.joined, |layout, states, scratch| {
            let is_masked = !mask.is_empty();
            let is_uniform = !is_masked && weights.is_uniform();
            for (state, squared_mask) in states.iter_mut().zip(scratch.squared_mask.chunks_mut(layout.length)) {
                let TileState { tile, entries, params, .. } = state;
                if is_masked {
                    layout.read(tile, mask, squared_mask);
                }
                if !is_uniform && !params_are_current {
                    params.clear();
                    params.extend(entries.iter().map(|entry| EntryParams {
                        inverse_energy: inverse_energies[entry.filter as usize],
                        weight: layout.weight(tile, entry, weights),
                    }));
                    if is_masked {
                        dispatch!(level, simd => apply_mask_to_params(simd, stencil, squared_taps, squared_mask, entries, params));
                    }
                }
            }
            let uniform = |_: &[EntryParams], _, entry: &Entry| EntryParams { inverse_energy: inverse_energies[entry.filter as usize], weight: 1.0 };
            let stored = |params: &[EntryParams], index: usize, _: &Entry| params[index];
            for index in 0..visit.sweeps {
                let starts_round = visit.visits_zeros && index == 0;
                match (step.penalty.has_blocks(), is_uniform) {
                    (false, true) => dispatch!(level, simd => sweep.run(simd, &mut states[0], uniform, scratch, false, starts_round)),
                    (false, false) => dispatch!(level, simd => sweep.run(simd, &mut states[0], stored, scratch, is_masked, starts_round)),
                    (true, true) => dispatch!(level, simd => sweep.run_blocks(simd, states, uniform, scratch, false, starts_round)),
                    (true, false) => dispatch!(level, simd => sweep.run_blocks(simd, states, stored, scratch, is_masked, starts_round)),
                }
                if self.profile.is_some() {
                    updates.fetch_add(scratch.moves.len() * step.penalty.blocks.size(), Ordering::Relaxed);
                }
            }
        });
        self.record_profile("sweep", start_time, 2 * residual.len(), |_| {
            2 * updates.load(Ordering::Relaxed) * self.taps()
        });
    }

    /// out += sign·Z Sᵀ filters, or out += sign·Dz if `filters` is `None`.
    pub fn convolve_codes(&mut self, filters: Option<&[f32]>, sign: f32, out: &mut [f32]) {
        let start_time = Instant::now();
        let level = self.level;
        let stencil = &self.stencil;
        filters.inspect(|filters| stencil.pack(filters, &mut self.operand));
        let packed: &[f32] = if filters.is_some() { &self.operand } else { &self.dictionary };
        self.grid.update(out, 1, |_, states, ThreadScratch { region, .. }| {
            dispatch!(level, simd => matvec::convolve_codes(simd, stencil, &states[0].entries, packed, sign, region));
        });
        self.record_profile("convolve_codes", start_time, 2 * out.len(), |nonzeros| nonzeros * self.taps());
    }

    /// out ← S Zᵀ samples.
    pub fn correlate_codes(&mut self, samples: &[f32], out: &mut [f32]) {
        let start_time = Instant::now();
        let level = self.level;
        let stencil = &self.stencil;
        self.grid.accumulate(samples, &mut self.partial_sums, |entries, region, partial_sum| {
            dispatch!(level, simd => matvec::correlate_codes(simd, stencil, entries, region, partial_sum));
        });
        out.par_chunks_mut(self.taps())
            .enumerate()
            .with_min_len(parallel::CHUNK / stencil.length / MAX_PARTIAL_SUMS + 1)
            .for_each(|(filter, out)| {
                let mut total = vec![0.0; stencil.length];
                for partial_sum in &self.partial_sums {
                    total
                        .iter_mut()
                        .zip(stencil.filter(partial_sum, filter as u32))
                        .for_each(|(total, part)| *total += part);
                }
                stencil.unpack(&total, out);
            });
        self.record_profile("correlate_codes", start_time, samples.len(), |nonzeros| nonzeros * self.taps());
    }

    /// Gives the entries these values, tile after tile.
    pub fn set_values(&mut self, mut values: &[f64]) {
        let take = |state: &TileState| values.split_off(..state.entries.len()).expect("each entry has a value");
        let of_tiles: Vec<&[f64]> = self.grid.states.iter().map(take).collect();
        self.grid.states.par_iter_mut().zip(of_tiles).for_each(|(state, values)| {
            state.entries.iter_mut().zip(values).for_each(|(entry, &value)| entry.value = value as f32);
        });
    }

    /// out ← Dᵀ samples at the entries, tile after tile.
    pub fn correlate_at_entries(&self, samples: &[f32], out: &mut [f64]) {
        let Self { level, stencil, dictionary, .. } = self;
        self.grid.map_entries(samples, out, |entries, region, out| {
            dispatch!(*level, simd => matvec::correlate_at(simd, stencil, entries, dictionary, region, out));
        });
    }

    pub fn for_each_entry(&mut self, change: impl Fn(&mut Entry) + Sync) {
        self.grid.states.par_iter_mut().for_each(|state| state.entries.iter_mut().for_each(&change));
    }

    pub fn drop_zero_entries(&mut self) {
        self.params_are_current = false;
        let Blocks { parts, joined, .. } = self.blocks;
        self.grid.states.par_chunks_exact_mut(joined).for_each(|states| drop_zeros(states, parts));
    }

    pub fn nonzeros(&self) -> usize {
        self.grid.map(|state| state.entries.iter().filter(|entry| entry.value != 0.0).count()).iter().sum()
    }

    fn taps(&self) -> usize {
        self.grid.layout.channels * self.grid.layout.filter_size.volume()
    }

    /// Adds a kernel's time and work to the profile. `multiplies` maps the number of nonzero codes to the kernel's
    /// multiply-adds.
    fn record_profile(
        &self,
        kernel: &'static str,
        start_time: Instant,
        samples: usize,
        multiplies: impl Fn(usize) -> usize,
    ) {
        let Some(profile) = &self.profile else { return };
        let seconds = start_time.elapsed().as_secs_f64();
        let nonzeros = self.nonzeros();
        profile.add(kernel, seconds, 4 * samples + size_of::<Entry>() * nonzeros, multiplies(nonzeros));
    }
}
