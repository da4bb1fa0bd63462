//! The dictionary that `learn` is asked for: the number of filters, their sizes, their constraints and their start.

use dcsc_base::{Error, Result, Shape, message};
use dcsc_core::model::{Border, Dictionary, DictionaryShape, Schedule, Training, norm};
use dcsc_core::solver::constraints::Constraints;
use dcsc_core::solver::initial_filters::{self, PatchSampler};
use dcsc_core::{Event, Observer};

use crate::data::TargetFilters;
use crate::options::{LearnOptions, Start};

const DEFAULT_FILTERS: usize = 49;

pub struct DictionarySpec<'a> {
    options: &'a LearnOptions,
    /// The initial dictionary.
    given: Option<&'a Dictionary>,
    /// K, including the fixed filters.
    filters: usize,
    /// The smallest size that contains every filter.
    pub size: Shape,
    pub constraints: Constraints,
    /// The seed of the start. Each restart takes the next one.
    pub seed: u64,
}

impl<'a> DictionarySpec<'a> {
    pub fn new(options: &'a LearnOptions, axes: usize) -> Result<Self> {
        let given = match &options.start {
            Some(Start::Dictionary(dictionary)) => Some(dictionary),
            _ => None,
        };
        let fixed = options.fixed_filters.as_ref();
        let has_fixed =
            |given: &Dictionary| fixed.is_some() || given.training().is_some_and(|training| training.fixed_filters > 0);
        if options.update && given.is_none_or(has_fixed) {
            return Err(Error::Usage(message!(
                [update],
                " needs a dictionary as ",
                [init],
                ", and takes no fixed filters"
            )));
        }
        let learned = learned_sizes(options, given, axes)?;
        if options.zero_mean_filters && learned.iter().any(|size| size.volume() == 1) {
            return Err(Error::Usage(message!(
                "a filter of one sample has no zero mean; pass a larger ",
                [filter_size]
            )));
        }
        let sizes: Vec<Shape> = fixed.iter().flat_map(|fixed| fixed.sizes()).chain(learned).collect();
        let channels_differ =
            given.zip(fixed).is_some_and(|(given, fixed)| given.to_complex().channels != fixed.to_complex().channels);
        if channels_differ || sizes.iter().any(|size| size.axes() != sizes[0].axes()) {
            return Err(Error::Usage(message!(
                "all filters need the same axes and channels; check ",
                [filter_size],
                ", ",
                [fixed_filters],
                " and ",
                [init]
            )));
        }
        let largest = |axis: usize| sizes.iter().map(|size| size.extents()[axis]).max().unwrap_or(1);
        let filters = sizes.len();
        let size = sizes[0].with_extents([0, 1, 2].map(largest));
        let constraints = Constraints {
            sizes: if sizes.iter().all(|&other| other == size) { Vec::new() } else { sizes },
            fixed: fixed.map_or(0, Dictionary::count),
            zero_mean: options.zero_mean_filters,
            non_negative: options.non_negative_filters,
            rank: options.rank,
            is_complex: false,
            centred: given.is_none() && options.solve.schedule == Schedule::Fast,
        };
        if options.solve.schedule == Schedule::Paper && !constraints.is_empty() {
            return Err(Error::Usage(message!(
                "the paper's dictionary step takes no constraints and one filter size; leave out ",
                [schedule = "paper"]
            )));
        }
        Ok(Self { options, given, filters, size, constraints, seed: options.seed })
    }

    pub fn target_filters(&self) -> TargetFilters<'a> {
        let is_complex = self.given.into_iter().chain(&self.options.fixed_filters).any(|given| given.is_complex);
        TargetFilters { count: self.filters, size: self.size, dictionary: self.options.given_dictionary(), is_complex }
    }

    /// The filters are complex if any input or given filter is.
    pub fn set_complex(&mut self, is_complex: bool) -> Result<()> {
        self.constraints.is_complex = is_complex;
        if is_complex && self.constraints.non_negative {
            return Err(Error::Usage(message!("complex filters have no sign; leave out ", [non_negative_filters])));
        }
        Ok(())
    }

    /// In an update: how the starting dictionary was learned.
    pub fn prior_training(&self) -> Option<&'a Training> {
        self.given.filter(|_| self.options.update)?.training()
    }

    pub fn starts_learned(&self) -> bool {
        self.given.is_some_and(|given| given.training().is_some_and(|training| training.iterations > 0))
    }

    pub fn starts_at_random(&self) -> bool {
        matches!((&self.options.start, self.options.solve.schedule), (Some(Start::Random), _) | (None, Schedule::Paper))
    }

    /// A sampler for this many signals, if the start is made of patches.
    pub fn patch_sampler(&self, shape: DictionaryShape, signals: usize) -> Option<PatchSampler> {
        let starts_from_patches = self.given.is_none() && !self.starts_at_random();
        starts_from_patches.then(|| PatchSampler::new(self.without_fixed(shape), signals, self.seed))
    }

    /// The filters to start from. `patches` is the filled result of [`Self::patch_sampler`].
    pub fn initial_filters(
        &self,
        shape: DictionaryShape,
        patches: Option<PatchSampler>,
        observer: Observer<'_>,
    ) -> Vec<f64> {
        let options = self.options;
        let constraints = &self.constraints;
        let length = shape.taps();
        let fixed = constraints.fixed;
        let learned = self.without_fixed(shape);
        let drawn = match (self.given, patches) {
            (Some(given), _) => self.padded(given),
            (None, None) => initial_filters::gaussian(learned, self.seed),
            (None, Some(patches)) => patches.into_filters(),
        };
        let mut filters = options.fixed_filters.as_ref().map_or(Vec::new(), |fixed| self.padded(fixed));
        let noise = initial_filters::gaussian(learned, self.seed);
        let mut changed = false;
        for (index, (taps, noise)) in drawn.chunks_exact(length).zip(noise.chunks_exact(length)).enumerate() {
            let candidates = [taps.to_vec(), noise.to_vec(), noise.iter().map(|tap| -tap).collect()];
            let allowed =
                candidates.into_iter().find_map(|taps| constraints.project_filter(shape, fixed + index, taps));
            let allowed = allowed.expect("noise or its opposite has a part that is allowed");
            changed |= norm(&allowed.iter().zip(taps).map(|(new, old)| new - old).collect::<Vec<_>>()) > 1e-3;
            filters.extend(allowed);
        }
        if changed && self.given.is_some() {
            let how = if constraints.is_empty() { "scaled" } else { "made to meet the constraints, scaled" };
            observer(Event::Note(message!(
                "the starting filters are {how} to norm 1, and zero filters are replaced by noise"
            )));
        }
        filters
    }

    fn without_fixed(&self, shape: DictionaryShape) -> DictionaryShape {
        DictionaryShape { filters: shape.filters - self.constraints.fixed, ..shape }
    }

    /// The filters of `dictionary`, padded with zeros to the common size.
    fn padded(&self, dictionary: &Dictionary) -> Vec<f64> {
        let values = if self.constraints.is_complex { &dictionary.to_complex().values } else { &dictionary.values };
        Border::centred(dictionary.size, self.size).extend(values, Some(0.0))
    }
}

/// The size of each filter that is to be learned.
fn learned_sizes(options: &LearnOptions, given: Option<&Dictionary>, axes: usize) -> Result<Vec<Shape>> {
    let on_all_axes =
        |size: Shape| Shape::new(&size.sizes().repeat(if size.axes() == 1 { axes } else { 1 })).unwrap_or(size);
    let several: Vec<Shape> =
        options.filter_sizes.iter().flat_map(|&(size, count)| vec![on_all_axes(size); count]).collect();
    let asked = options.filter_size.map(on_all_axes);
    if let Some(given) = given {
        let differs =
            options.filters.is_some_and(|count| count != given.count()) || asked.is_some_and(|size| size != given.size);
        if differs || !(several.is_empty() || several == given.sizes()) {
            return Err(Error::Usage(message!(
                [init],
                " holds ",
                (given.count()),
                " filters of ",
                (given.size),
                "; leave out ",
                [filters],
                " and ",
                [filter_size]
            )));
        }
        return Ok(given.sizes());
    }
    if !several.is_empty() {
        return Ok(several);
    }
    let size = asked.or_else(|| Shape::new(&[3, 11, 11][3 - axes..]).filter(|_| axes > 1)).ok_or_else(|| {
        Error::Usage(message!(
            "1-D signals need ",
            [filter_size],
            ": the length of one pattern in samples, such as 128"
        ))
    })?;
    Ok(vec![size; options.filters.unwrap_or(DEFAULT_FILTERS)])
}
