//! One rank's signals, in batches on a shelf.

use std::collections::BTreeSet;

use super::shelf::{Shelf, Slot};
use crate::backend::CodeWeights;
use crate::error::Result;
use crate::model::{Blob, Precision, Shape, Signal};
use crate::ranks::Ranks;

#[derive(Default)]
pub struct Batch {
    pub shapes: Vec<Shape>,
    pub weights: CodeWeights,
    pub signals: Slot,
    /// The coder's, once it has taken a step.
    pub state: Slot,
    /// What the job keeps with it.
    pub label: Slot,
}

pub struct Store {
    pub shelf: Shelf,
    pub batches: Vec<Batch>,
    pub precision: Precision,
    /// What the signals are divided by as they are taken.
    pub scale: f64,
}

impl Store {
    pub fn new(shelf: Shelf, precision: Precision) -> Self {
        Self { shelf, batches: Vec::new(), precision, scale: 1.0 }
    }

    /// Each shape that any rank has, once.
    pub fn shapes(&self, ranks: &Ranks) -> Vec<Shape> {
        let own: BTreeSet<[usize; 3]> =
            self.batches.iter().flat_map(|batch| &batch.shapes).map(Shape::extents).collect();
        let all = BTreeSet::from_iter(ranks.gather(&Vec::from_iter(own)).concat());
        all.iter().filter_map(|extents| Shape::new(extents)).collect()
    }

    pub fn add(&mut self, signals: Vec<Signal>, weights: CodeWeights, label: Option<Blob>) -> Result<()> {
        let mut batch = Batch { shapes: signals.iter().map(Signal::shape).collect(), weights, ..Batch::default() };
        let mut blob = Blob::default();
        signals.into_iter().for_each(|signal| blob.put_signal(&signal, self.precision));
        self.shelf.put(&mut batch.signals, &blob)?;
        label.map_or(Ok(()), |label| self.shelf.put(&mut batch.label, &label))?;
        self.batches.push(batch);
        Ok(())
    }
}

impl Batch {
    pub fn signals(&self, shelf: &Shelf, scale: f64, spare: &mut Blob) -> Result<Vec<Signal>> {
        let mut contents = shelf.get(&self.signals, spare)?.open();
        Ok(self.shapes.iter().map(|_| contents.take_signal(scale.recip())).collect())
    }
}
