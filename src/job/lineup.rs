//! The filters that `learn` starts from: how many, of which sizes, and under which constraints.

use super::options::{LearnOptions, Start};
use crate::backend::Problem;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Dictionary, Shape, Training, norm};
use crate::solver::constraints::Constraints;
use crate::solver::start::Patches;
use crate::solver::{Schedule, start};

const DEFAULT_FILTERS: usize = 49;

pub struct Lineup<'a> {
    options: &'a LearnOptions,
    given: Option<&'a Dictionary>,
    /// K, with the fixed ones, and the size that holds them all.
    pub filters: usize,
    pub size: Shape,
    pub constraints: Constraints,
}

impl<'a> Lineup<'a> {
    pub fn new(options: &'a LearnOptions, axes: usize) -> Result<Self> {
        let given = match &options.start {
            Some(Start::Dictionary(dictionary)) => Some(dictionary),
            _ => None,
        };
        let fixed = options.fixed_filters.as_ref();
        let has_fixed =
            |given: &Dictionary| fixed.is_some() || given.training().is_some_and(|own| own.fixed_filters > 0);
        if options.update && given.is_none_or(has_fixed) {
            return Err(Error::Usage("--update needs a dictionary as --init, and takes no fixed filters".into()));
        }
        let learned = learned_sizes(options, given, axes)?;
        if options.zero_mean_filters && learned.iter().any(|size| size.volume() == 1) {
            return Err(Error::Usage("a filter of one sample has no zero mean; pass a larger --filter-size".into()));
        }
        let sizes: Vec<Shape> = fixed.iter().flat_map(|fixed| fixed.sizes()).chain(learned).collect();
        let channels_differ = given.zip(fixed).is_some_and(|(given, fixed)| given.channels != fixed.channels);
        if channels_differ || sizes.iter().any(|size| size.axes() != sizes[0].axes()) {
            return Err(Error::Usage(
                "all filters need the same axes and channels; check --filter-size, --fixed-filters and --init".into(),
            ));
        }
        let largest = |axis: usize| sizes.iter().map(|size| size.extents()[axis]).max().unwrap_or(1);
        let filters = sizes.len();
        let size = sizes[0].with_extents([0, 1, 2].map(largest));
        let constraints = Constraints {
            sizes: if sizes.iter().all(|own| *own == size) { Vec::new() } else { sizes },
            fixed: fixed.map_or(0, Dictionary::count),
            zero_mean: options.zero_mean_filters,
            non_negative: options.non_negative_filters,
        };
        if options.solve.schedule == Schedule::Paper && !constraints.is_empty() {
            return Err(Error::Usage(
                "the published dictionary step takes no constraints and one filter size; leave out --schedule paper"
                    .into(),
            ));
        }
        Ok(Self { options, given, filters, size, constraints })
    }

    /// The dictionary that sets the channels, and any defaults.
    pub fn model(&self) -> Option<&'a Dictionary> {
        self.given.or(self.options.fixed_filters.as_ref())
    }

    /// How the dictionary that is being updated was learned.
    pub fn updated(&self) -> Option<&'a Training> {
        self.given.filter(|_| self.options.update)?.training()
    }

    pub fn starts_at_random(&self) -> bool {
        matches!((&self.options.start, self.options.solve.schedule), (Some(Start::Random), _) | (None, Schedule::Paper))
    }

    /// The patches to be cut from so many signals, if the start is made of those.
    pub fn patches(&self, problem: Problem<'_>, signals: usize) -> Option<Patches> {
        let learned = Problem { filters: self.filters - self.constraints.fixed, ..problem };
        (self.given.is_none() && !self.starts_at_random()).then(|| Patches::new(learned, signals, self.options.seed))
    }

    pub fn starting_filters(&self, problem: Problem<'_>, patches: Option<Patches>, observer: Observer<'_>) -> Vec<f64> {
        let options = self.options;
        let constraints = &self.constraints;
        let length = problem.channels * self.size.volume();
        let fixed = constraints.fixed;
        let learned = Problem { filters: self.filters - fixed, ..problem };
        let drawn = match (self.given, patches) {
            (Some(given), _) => self.enlarged(given),
            (None, None) => start::gaussian(learned, options.seed),
            (None, Some(patches)) => patches.into_filters(learned),
        };
        let mut filters = options.fixed_filters.as_ref().map_or(Vec::new(), |fixed| self.enlarged(fixed));
        let noise = start::gaussian(learned, options.seed);
        let mut changed = false;
        for (index, (taps, noise)) in drawn.chunks_exact(length).zip(noise.chunks_exact(length)).enumerate() {
            let candidates = [taps.to_vec(), noise.to_vec(), noise.iter().map(|tap| -tap).collect()];
            let allowed = candidates.into_iter().find_map(|taps| constraints.conform(problem, fixed + index, taps));
            let allowed = allowed.expect("noise or its opposite has a part that is allowed");
            changed |= norm(&allowed.iter().zip(taps).map(|(new, old)| new - old).collect::<Vec<_>>()) > 1e-3;
            filters.extend(allowed);
        }
        if changed && self.given.is_some() {
            let how = if constraints.is_empty() { "scaled" } else { "made to meet the constraints, scaled" };
            observer(Event::Note(format!("the starting filters are {how} to norm 1, and zero ones replaced by noise")));
        }
        filters
    }

    fn enlarged(&self, dictionary: &Dictionary) -> Vec<f64> {
        self.size.around(dictionary.size).extend(&dictionary.values, Some(0.0))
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
            return Err(Error::Usage(format!(
                "--init holds {} filters of {}; leave out --filters and --filter-size",
                given.count(),
                given.size
            )));
        }
        return Ok(given.sizes());
    }
    if !several.is_empty() {
        return Ok(several);
    }
    let size = asked.or_else(|| Shape::new(&[3, 11, 11][3 - axes..]).filter(|_| axes > 1)).ok_or_else(|| {
        Error::Usage("1-D signals need --filter-size: the length of one pattern in samples, such as 128".into())
    })?;
    Ok(vec![size; options.filters.unwrap_or(DEFAULT_FILTERS)])
}
