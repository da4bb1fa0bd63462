//! How a job fits into the memory that it has.

use std::fmt;

use serde::Serialize;

use super::footprint::{Cost, Extent, Footprint};
use crate::backend::spread::LANES;
use crate::device::Device;
use crate::error::{Error, Result};
use crate::memory::{self, Bytes};
use crate::model::{Shape, Tiling};
use crate::ranks::Ranks;

/// The share of the limit that is planned. The rest is for what the allocator keeps.
const USABLE: f64 = 0.88;
/// Of what is left then, the share for batches that are being worked on, unless the smallest need more.
const FOR_BATCHES: f64 = 0.5;
/// A larger batch only falls out of the CPU's caches.
const MAX_CPU_BATCH: usize = 1 << 20;
/// Less than this is taken to fit on any GPU.
const SURE_ON_A_GPU: f64 = (1 << 28) as f64;

/// What a run takes in memory, in bytes. The codes' share of it is an estimate.
#[derive(Debug, Clone, Copy, Default, Serialize)]
#[non_exhaustive]
pub struct MemoryPlan {
    pub limit_bytes: u64,
    /// At the peak. It includes the device's, where that is the same memory.
    pub host_bytes: u64,
    pub device_bytes: u64,
    pub disk_bytes: u64,
    /// The parts that the inputs are taken in, and the tiles of the largest.
    pub batches: usize,
    pub tiles: usize,
}

impl fmt::Display for MemoryPlan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "about {} of memory, of {} allowed", Bytes(self.host_bytes), Bytes(self.limit_bytes))?;
        for (bytes, place) in [(self.device_bytes, "the GPU"), (self.disk_bytes, "disk")] {
            if bytes > 0 {
                write!(formatter, "; {} on {place}", Bytes(bytes))?;
            }
        }
        for (count, parts) in [(self.batches, "batches"), (self.tiles, "tiles")] {
            if count > 1 {
                write!(formatter, "; in {count} {parts}")?;
            }
        }
        Ok(())
    }
}

/// The memory that a job has.
#[derive(Debug, Clone, Copy)]
pub struct Room {
    pub limit: f64,
    is_given: bool,
}

/// How learning takes its examples.
#[derive(Debug, Clone, Copy)]
pub struct Batching {
    /// The most positions of a batch, if it streams, and the bytes that may wait in memory.
    pub batch: Option<usize>,
    pub shelf: usize,
    pub plan: MemoryPlan,
}

impl Room {
    /// The ranks on a machine share what is free there.
    pub fn new(max_memory: Option<u64>, ranks: &Ranks) -> Self {
        let limit = max_memory.unwrap_or_else(|| memory::available() / ranks.local_count() as u64);
        Self { limit: limit as f64, is_given: max_memory.is_some() }
    }

    /// For a job whose inputs took `held` bytes before the free memory was measured.
    pub fn beside(self, held: f64) -> Self {
        if self.is_given { self } else { Self { limit: self.limit + held, ..self } }
    }

    /// The limit, if the user set it.
    pub fn given(self) -> Option<u64> {
        self.is_given.then_some(self.limit as u64)
    }

    pub fn usable(self) -> f64 {
        USABLE * self.limit
    }

    /// Refuses a job that takes `host` bytes at the least. `fix` names what else would help.
    pub fn check(self, host: f64, fix: &str) -> Result<()> {
        if host <= self.usable() {
            return Ok(());
        }
        let limit = Bytes(self.limit as u64);
        let need = (host / USABLE * 1.01 / (1 << 20) as f64).ceil();
        let (has, more) = match self.is_given {
            true => (format!("--max-memory is {limit}"), format!("pass --max-memory {need}M")),
            false => (format!("only {limit} is free"), "free some".into()),
        };
        Err(Error::Memory(format!("this job needs at least {need} MiB of memory, but {has}; {more}, or {fix}")))
    }

    /// The most positions, up to those `wanted`, that each of `count` back ends can have on the device.
    fn on_device(self, device: &Device, cost: Cost, (count, wanted): (usize, usize)) -> usize {
        let need = count as f64 * cost.of(wanted);
        let room = match device {
            Device::Gpu(context, _) if !context.shares_memory => {
                let need = if self.is_given { need.min(self.usable()) } else { need };
                if need < SURE_ON_A_GPU { need } else { USABLE * context.room((need / USABLE) as usize) as f64 }
                    .min(need)
            }
            _ => need,
        };
        if room >= need { wanted } else { cost.fit(room / count as f64) }
    }

    fn plan(self, host: f64, device: f64) -> MemoryPlan {
        let limit_bytes = self.limit as u64;
        let host_bytes = host as u64;
        let device_bytes = device as u64;
        MemoryPlan { limit_bytes, host_bytes, device_bytes, disk_bytes: 0, batches: 1, tiles: 1 }
    }

    /// `held` bytes stay throughout, and `reading` are needed on the way in. `stream` forces batches of
    /// so many examples, and with `must_stay` there can be none.
    pub fn for_learning(
        self,
        (device, footprint, extent): (&Device, &Footprint, &Extent),
        (held, reading): (f64, f64),
        (stream, must_stay): (Option<usize>, bool),
    ) -> Result<Batching> {
        let Footprint { base, signals, removed, codes, parked, .. } = *footprint;
        let positions = extent.positions;
        let base = base + held;
        let largest = extent.largest.volume();
        let loading = |positions: usize| {
            reading + (signals + removed) * (positions + 2 * extent.positions_of_an_item.min(positions)) as f64
        };
        // A checkpoint takes the codes twice more, and λ.
        let whole =
            base + loading(positions).max(footprint.host.plus(signals + 2.0 * removed + 3.0 * codes).of(positions));
        let has_device_room = self.on_device(device, footprint.device, (1, positions)) == positions;
        let fix = "learn from less with --crop 256 or --max-side, or with fewer --filters";
        let stays = must_stay || extent.examples < 2;
        if has_device_room && (stays || (stream.is_none() && whole <= self.usable())) {
            self.check(whole, &if must_stay { format!("leave out --schedule paper, or {fix}") } else { fix.into() })?;
            return Ok(Batching {
                batch: None,
                shelf: usize::MAX,
                plan: self.plan(whole, footprint.device.of(positions)),
            });
        }

        let lane = footprint.host.plus(2.0 * signals + parked + codes);
        let working = |batch: usize| (LANES as f64 * lane.of(batch)).max(loading(batch + extent.positions_of_an_item));
        self.check((base + working(largest)).min(if has_device_room { whole } else { f64::MAX }), fix)?;
        let most = if matches!(device, Device::Cpu(_)) { MAX_CPU_BATCH } else { usize::MAX };
        let fit =
            lane.fit(FOR_BATCHES * (self.usable() - base) / LANES as f64).min(most).min(positions.div_ceil(LANES));
        let wanted = stream.map_or(fit, |examples| examples.saturating_mul(largest).min(positions)).max(largest);
        let mut batch = self.on_device(device, footprint.device, (LANES, wanted));
        if batch < largest || stays {
            let need =
                Bytes(if stays { footprint.device.of(positions) } else { LANES as f64 * footprint.device.of(largest) }
                    as u64);
            return Err(Error::Memory(format!(
                "this job needs at least {need} on the GPU, which has less; pass --device cpu, or {fix}"
            )));
        }
        if extent.has_one_shape && stream.is_none() {
            // Batches of one size share their back end, and a GPU takes examples in pairs.
            let most = batch / largest;
            let examples = extent.examples;
            let waste = |count: &usize| (!examples.is_multiple_of(*count), count % 2 == 1, most - count);
            batch = largest * (most.div_ceil(2)..=most).min_by_key(waste).unwrap_or(1);
        }
        self.check(base + working(batch), "pass a smaller --stream")?;
        let shelf = self.usable() - base - working(batch);
        let all = parked * positions as f64;
        let plan = self.plan(base + working(batch) + shelf.min(all), LANES as f64 * footprint.device.of(batch));
        let plan = MemoryPlan { disk_bytes: (all - shelf).max(0.0) as u64, batches: positions.div_ceil(batch), ..plan };
        Ok(Batching { batch: Some(batch), shelf: shelf as usize, plan })
    }

    /// The most positions, up to `most`, of a tile of an input of this `shape`, beside `held` bytes.
    /// Each position of a tile takes `extra` bytes beside its back end's.
    pub fn for_tiles(
        self,
        (device, footprint): (&Device, &Footprint),
        (shape, margins, most): (Shape, [usize; 3], usize),
        (held, extra): (f64, f64),
        fix: &str,
    ) -> Result<(usize, MemoryPlan)> {
        let base = footprint.base + held;
        let cost = footprint.host.plus(extra);
        let least = Tiling::new(shape, margins, 0).window().volume();
        self.check(base + cost.of(least), fix)?;
        let wanted = cost.fit(self.usable() - base).min(most).min(shape.volume()).max(least);
        let most = self.on_device(device, footprint.device, (1, wanted));
        if most < least {
            let need = Bytes(footprint.device.of(least) as u64);
            return Err(Error::Memory(format!(
                "this job needs at least {need} on the GPU, which has less; pass --device cpu"
            )));
        }
        let tiling = Tiling::new(shape, margins, most);
        let window = tiling.window().volume();
        Ok((
            most,
            MemoryPlan { tiles: tiling.count(), ..self.plan(base + cost.of(window), footprint.device.of(window)) },
        ))
    }
}
