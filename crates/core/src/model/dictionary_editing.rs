//! Slices and joins dictionaries.

use dcsc_base::{Error, Precision, Result, Shape, message};

use super::{Dictionary, Training, check_filters};

/// A filter, as its dictionary and its index there.
type Member<'a> = (&'a Dictionary, usize);

impl Dictionary {
    /// Returns the filters at `indices`, in that order. They keep the model that they were learned with.
    pub fn select(&self, indices: &[usize]) -> Result<Self> {
        let count = self.count();
        if indices.is_empty() || indices.iter().any(|&index| index >= count) {
            return Err(Error::Usage(message!("select at least one of the {count} filters, counting from 0")));
        }
        Self::of_members(&Vec::from_iter(indices.iter().map(|&index| (self, index))))
    }

    /// Returns the filters of all `parts`, one after another. They may have different sizes. The result has the model,
    /// such as β and the preprocessing, of the first part that was learned.
    pub fn concatenate(parts: &[Self]) -> Result<Self> {
        let first = parts.first().ok_or_else(|| Error::Usage("give at least one dictionary to join".into()))?;
        let fail = |problem: String| Err(Error::data("the dictionaries", problem));
        let layout = |part: &Self| (part.channels(), part.size.axes());
        if let Some(other) = parts.iter().find(|part| layout(part) != layout(first)) {
            let [a, b] = [first, other].map(|part| format!("{} channel(s) of {}", part.channels(), part.size));
            return fail(format!("one has {a}, and another {b}; join filters with the same channels and axes"));
        }
        let mut rates = parts.iter().filter_map(|part| part.training()?.sample_rate);
        if let Some((a, b)) = rates.next().and_then(|a| Some((a, rates.find(|&b| b != a)?))) {
            return fail(format!("they were learned at {a} Hz and at {b} Hz; learn all at one sample rate"));
        }
        let members = parts.iter().flat_map(|part| (0..part.count()).map(move |index| (part, index)));
        Self::of_members(&Vec::from_iter(members))
    }

    fn of_members(members: &[Member<'_>]) -> Result<Self> {
        let own_size = |&(part, index): &Member<'_>| part.sizes.get(index).copied().unwrap_or(part.size);
        let mut sizes: Vec<Shape> = members.iter().map(own_size).collect();
        let largest = |axis: usize| sizes.iter().map(|size| size.extents()[axis]).max().unwrap_or(1);
        let size = sizes[0].with_extents([0, 1, 2].map(largest));
        let is_complex = members.iter().any(|(part, _)| part.is_complex);
        let parts = 1 + usize::from(is_complex);
        let channels = members[0].0.channels() * parts;
        let length = channels * size.volume();
        check_filters(members.len(), length).map_err(|problem| Error::data("the dictionaries", problem))?;
        let mut values = vec![0.0; members.len() * length];
        for ((&(part, index), &own), filter) in members.iter().zip(&sizes).zip(values.chunks_exact_mut(length)) {
            // The filter keeps its origin. A real filter among complex ones fills only the real planes.
            let places = |outer: Shape| outer.footprint(own, outer.index(outer.origin()));
            let planes = filter.chunks_exact_mut(size.volume()).step_by(parts / part.parts());
            for (plane, taps) in planes.zip(part.filter(index).chunks_exact(part.size.volume())) {
                places(size).zip(places(part.size)).for_each(|(to, from)| plane[to] = taps[from]);
            }
        }
        if sizes.iter().all(|&own| own == size) {
            sizes.clear();
        }
        let is_double = members.iter().any(|(part, _)| part.precision == Precision::F64);
        let precision = if is_double { Precision::F64 } else { Precision::F32 };
        Ok(Self { channels, size, sizes, values, is_complex, precision, training: training_of(members) })
    }
}

/// The record of the first learned member, with each member's own entry in the lists that have one for each filter.
fn training_of(members: &[Member<'_>]) -> Option<Training> {
    let records = || members.iter().map(|(part, _)| part.training());
    let entries = |list: fn(&Training) -> &Vec<f64>| {
        members.iter().map(move |&(part, index)| part.training().and_then(|own| list(own).get(index).copied()))
    };
    let complete = |list| entries(list).collect::<Option<Vec<f64>>>().unwrap_or_default();
    let all = |holds: fn(&Training) -> bool| records().all(|own| own.is_some_and(holds));
    let is_fixed = |(part, index): &&Member<'_>| part.training().is_some_and(|own| *index < own.fixed_filters);
    let first = records().flatten().next()?;
    let mut model = first.model.clone();
    model.l1_weights = entries(|own| &own.model.l1_weights).map(|weight| weight.unwrap_or(1.0)).collect();
    if model.l1_weights.iter().all(|&weight| weight == 1.0) {
        model.l1_weights.clear();
    }
    Some(Training {
        model,
        sample_rate: records().find_map(|own| own?.sample_rate),
        rank: records().try_fold(0, |largest, own| Some(own?.rank?.max(largest))),
        explained_variance: complete(|own| &own.explained_variance),
        held_out_shares: complete(|own| &own.held_out_shares),
        stiffness: complete(|own| &own.stiffness),
        non_negative_filters: all(|own| own.non_negative_filters),
        zero_mean_filters: all(|own| own.zero_mean_filters),
        fixed_filters: members.iter().take_while(is_fixed).count(),
        ..first.clone()
    })
}
