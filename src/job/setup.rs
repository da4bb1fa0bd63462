//! What `learn` settles before it allocates: its examples, its device and its memory.

use super::crops::Crops;
use super::feed::Feed;
use super::footprint::{Extent, Footprint};
use super::lineup::Lineup;
use super::method;
use super::options::{Crop, LearnOptions};
use super::plan::{Batching, Room};
use super::prepare::{Prepared, Recipe};
use crate::backend::spread::{Shelf, Spread, Store};
use crate::backend::{Method, Problem};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::io::{self, Inputs};
use crate::model::{InputInfo, Signal, SignalStats};
use crate::ranks::Ranks;
use crate::solver::Schedule;
use crate::solver::start::Patches;

/// No job takes less than this many bytes a sample unless it streams. So the first part that is read
/// holds all of any other.
pub const MIN_BYTES_A_SAMPLE: f64 = 100.0;

/// The inputs, once their sizes are known.
pub struct Survey<'a> {
    pub options: &'a LearnOptions,
    pub room: Room,
    pub feed: Feed,
    pub lineup: Lineup<'a>,
}

impl<'a> Survey<'a> {
    pub fn new(inputs: Inputs, options: &'a LearnOptions, observer: Observer<'_>) -> Result<Self> {
        options.check()?;
        let room = Room::new(options.solve.max_memory, &options.ranks);
        let mut feed = Feed::new(inputs, room, &options.ranks, observer)?;
        let lineup = Lineup::new(options, feed.axes()?)?;
        feed.crop(Crops::choose(&feed.inputs, lineup.size, options)?);
        let (held, reading) = feed.bytes();
        room.check(held + reading, "make the inputs smaller")?;
        Ok(Self { options, room, feed, lineup })
    }

    pub fn recipe(&self, first: &[Signal]) -> Recipe<'a> {
        let Self { options, feed, lineup, .. } = self;
        Recipe::new(
            (first, &feed.inputs),
            (lineup.filters, lineup.size),
            lineup.model(),
            &options.solve,
            &options.ranks,
        )
    }

    /// Those of the start, if it is made of patches, cut from the signals of all ranks.
    pub fn patches(&self, problem: Problem<'_>, spread: &Spread<'_>) -> Result<Option<Patches>> {
        let ranks = &self.options.ranks;
        let counts = ranks.gather(&[spread.examples()]).concat();
        let Some(mut patches) = self.lineup.patches(problem, counts.iter().sum()) else { return Ok(None) };
        let mut first = counts[..ranks.own()].iter().sum();
        spread.for_each_batch(|signals| {
            patches.offer(problem, first, &signals);
            first += signals.len();
        })?;
        ranks.sum(&mut patches.taps);
        Ok(Some(patches))
    }

    /// `infos` are of what this rank will have on its device in one iteration, and `first` is some of that.
    pub fn settle<'d>(
        &self,
        (recipe, first): (&Recipe<'_>, &Prepared),
        infos: &[InputInfo],
        device: &'d mut Option<Device>,
        observer: Observer<'_>,
    ) -> Result<Setup<'d>> {
        let Self { options, room, feed, .. } = self;
        let mut totals = SignalStats::of(&first.signals);
        let solve = &options.solve;
        let ranks = &options.ranks;
        let mut extent = Extent::of(infos, (recipe.channels, recipe.size), solve.boundary);
        if feed.is_done() && !first.signals.is_empty() {
            // Pictures that look grey have not been split.
            extent.examples = first.signals.len();
            extent.positions = first.positions();
        }
        ranks.sum(totals.as_sums());
        if totals.examples == 0.0 {
            return Err(feed.inputs.none_read());
        }
        let beta = recipe.beta.relative(totals.rms());
        let [positions] = ranks.sums([extent.positions as f64]);
        let problem = Problem {
            grouped: solve.group_weight > 0.0,
            positions: positions as usize,
            ..Problem::without_signals(recipe.channels, recipe.filters, recipe.size)
        };
        let (device, method) = method::choose(solve, problem, beta, ranks, device, observer)?;
        let kinds = ranks.gather(&[method as u8, matches!(device, Device::Cpu(_)).into()]);
        if kinds.iter().any(|kind| *kind != kinds[0]) {
            return Err(Error::Device("some ranks have a GPU and others have none; pass --device cpu or gpu".into()));
        }
        let footprint =
            Footprint::new(Problem { weights: &first.weights, ..problem }, &extent, beta, (device, method), solve)?;
        let (held, reading) = feed.bytes();
        let held = if options.batch_size.is_some() || feed.crops().is_some() { held } else { 0.0 };
        let must_stay = solve.schedule == Schedule::Paper;
        let batching =
            room.for_learning((device, &footprint, &extent), (held, reading), (options.stream, must_stay))?;
        if let Some(crops) = feed.crops().filter(|_| options.crop == Crop::Auto) {
            let count = feed.examples();
            let inputs = feed.inputs.infos();
            let pixels = inputs.map(|info| info.positions).sum::<usize>() as f64 / 1e6;
            observer(Event::Note(format!(
                "the inputs hold {pixels:.1} megapixels, so learning from {count} seeded crops of {}, taken from all of them; --crop none uses every pixel",
                crops.size
            )));
        }
        Ok(Setup { device, method, problem, batching, extent })
    }
}

pub struct Setup<'d> {
    pub device: &'d Device,
    pub method: Method,
    /// It has no signals.
    pub problem: Problem<'static>,
    pub batching: Batching,
    pub extent: Extent,
}

/// Packs examples into batches as they come.
pub struct Packer {
    store: Store,
    /// The most positions of a batch, and whether it keeps what `decode` needs.
    most: usize,
    keeps_labels: bool,
    open: Option<Prepared>,
    totals: SignalStats,
    least_weight: f64,
}

impl Packer {
    pub fn new(batching: &Batching, options: &LearnOptions, keeps_labels: bool) -> Self {
        let folder = options.solve.spill_folder.clone().unwrap_or_else(std::env::temp_dir);
        let store = Store::new(Shelf::new(batching.shelf, folder), options.solve.device.precision);
        let most = batching.batch.unwrap_or(usize::MAX);
        Self { store, most, keeps_labels, open: None, totals: SignalStats::default(), least_weight: f64::INFINITY }
    }

    pub fn add(&mut self, prepared: Prepared) -> Result<()> {
        self.totals.add(&prepared.signals);
        self.least_weight = self.least_weight.min(prepared.weights.least());
        let mut positions = self.open.as_ref().map_or(0, Prepared::positions);
        for input in prepared.into_inputs() {
            if positions + input.positions() > self.most {
                self.close()?;
                positions = 0;
            }
            positions += input.positions();
            match &mut self.open {
                Some(open) => open.append(input),
                none => *none = Some(input),
            }
        }
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        let Some(Prepared { signals, codes, weights }) = self.open.take() else { return Ok(()) };
        let label = self.keeps_labels.then(|| io::codes_to_blob(&codes)).transpose()?;
        drop(codes);
        self.store.add(signals, weights, label)
    }

    /// With the totals and the least ℓ1 weight of all ranks.
    pub fn finish(mut self, ranks: &Ranks) -> Result<(Store, SignalStats, f64)> {
        self.close()?;
        ranks.sum(self.totals.as_sums());
        Ok((
            self.store,
            self.totals,
            ranks.gather(&[self.least_weight]).concat().into_iter().fold(f64::INFINITY, f64::min),
        ))
    }
}
