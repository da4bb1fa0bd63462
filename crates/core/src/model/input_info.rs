//! The sizes of inputs, from which a job is planned before the samples are loaded.

use std::collections::HashMap;

use dcsc_base::{Medium, Shape, Signal};

/// The names, shapes and other records of one example take as much memory in a batch as this many samples.
pub const EXAMPLE_SAMPLES: usize = 80;

/// The size and kind of one input, without its samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct InputInfo {
    /// The shape of the input's largest example.
    pub shape: Shape,
    /// The largest number of channels in any example. A complex channel counts as two.
    pub channels: usize,
    pub examples: usize,
    /// The number of positions, summed over all examples.
    pub positions: usize,
    /// The positions that are in memory together. An example that is read in pieces does not count.
    pub held_positions: usize,
    /// The peak memory needed to read the input, in bytes.
    pub reading: usize,
    pub is_picture: bool,
    pub is_masked: bool,
    pub has_alpha: bool,
    /// Whether any example is complex.
    pub is_complex: bool,
}

impl InputInfo {
    /// Describes the input that consists of these signals. Returns `None` if there are no signals.
    pub fn of<'a>(signals: impl Iterator<Item = &'a Signal> + Clone) -> Option<Self> {
        let shape = signals.clone().map(|signal| signal.shape).max_by_key(Shape::volume)?;
        let positions = signals.clone().map(|signal| signal.shape.volume()).sum();
        Some(Self {
            shape,
            channels: signals.clone().map(Signal::channels).max()?,
            examples: signals.clone().count(),
            positions,
            held_positions: positions,
            // Frames are in memory twice while they are being joined.
            reading: 2 * signals.clone().map(Signal::bytes).sum::<usize>(),
            is_picture: signals.clone().all(|signal| signal.medium == Medium::Picture),
            is_masked: signals.clone().any(|signal| signal.mask.is_some()),
            has_alpha: signals.clone().any(|signal| signal.alpha.is_some()),
            is_complex: signals.clone().any(Signal::is_complex),
        })
    }

    /// Whether an example is too large for memory, and is read in pieces.
    pub fn has_large_example(&self) -> bool {
        self.held_positions < self.shape.volume()
    }

    pub fn samples(&self) -> usize {
        self.positions * self.channels
    }

    /// Returns the fields as integers, to be sent to other ranks or hashed.
    pub fn to_words(self) -> [usize; 13] {
        let [t, y, x] = self.shape.extents();
        let axes = self.shape.axes();
        let [picture, masked, alpha, complex] =
            [self.is_picture, self.is_masked, self.has_alpha, self.is_complex].map(usize::from);
        [
            axes,
            t,
            y,
            x,
            self.channels,
            self.examples,
            self.positions,
            self.held_positions,
            self.reading,
            picture,
            masked,
            alpha,
            complex,
        ]
    }

    /// The inverse of [`Self::to_words`]. Returns `None` if all words are zero.
    pub fn from_words(words: [usize; 13]) -> Option<Self> {
        let [axes, t, y, x, channels, examples, positions, held_positions, reading, picture, masked, alpha, complex] =
            words;
        let shape = Shape::new(&[t, y, x][3 - axes..])?;
        let [is_picture, is_masked, has_alpha, is_complex] = [picture, masked, alpha, complex].map(|flag| flag == 1);
        Some(Self {
            shape,
            channels,
            examples,
            positions,
            held_positions,
            reading,
            is_picture,
            is_masked,
            has_alpha,
            is_complex,
        })
    }
}

/// An optional [`InputInfo`] for each of many inputs. Most inputs have equal values, so each distinct value is stored
/// once.
#[derive(Default)]
pub struct InputInfoTable {
    distinct: Vec<Option<InputInfo>>,
    /// The index in `distinct` of each value.
    index_of: HashMap<Option<InputInfo>, u32>,
    /// For each input, the index of its value in `distinct`.
    indices: Vec<u32>,
}

impl InputInfoTable {
    pub fn push(&mut self, info: Option<InputInfo>) {
        let index = self.index_of.entry(info).or_insert_with(|| {
            self.distinct.push(info);
            self.distinct.len() as u32 - 1
        });
        self.indices.push(*index);
    }

    pub fn count(&self) -> usize {
        self.indices.len()
    }

    pub fn get(&self, index: usize) -> Option<InputInfo> {
        self.distinct[self.indices[index] as usize]
    }
}
