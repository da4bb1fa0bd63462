use std::collections::HashMap;

use super::{Medium, Shape, Signal};

/// The size of an input, known before its samples are held.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct InputInfo {
    /// Of its largest example, and the most channels that any has.
    pub shape: Shape,
    pub channels: usize,
    pub examples: usize,
    /// Over all of its examples.
    pub positions: usize,
    /// The most bytes that reading it takes.
    pub reading: usize,
    pub is_picture: bool,
    pub is_masked: bool,
    pub has_alpha: bool,
}

impl InputInfo {
    /// `None` if there are no signals.
    pub fn of(signals: &[Signal]) -> Option<Self> {
        let shape = signals.iter().map(|signal| signal.shape).max_by_key(Shape::volume)?;
        Some(Self {
            shape,
            channels: signals.iter().map(Signal::channels).max()?,
            examples: signals.len(),
            positions: signals.iter().map(|signal| signal.shape.volume()).sum(),
            // Frames are held twice while they are joined.
            reading: 2 * signals.iter().map(Signal::bytes).sum::<usize>(),
            is_picture: signals.iter().all(|signal| signal.medium == Medium::Picture),
            is_masked: signals.iter().any(|signal| signal.mask.is_some()),
            has_alpha: signals.iter().any(|signal| signal.alpha.is_some()),
        })
    }

    pub fn samples(&self) -> usize {
        self.positions * self.channels
    }

    /// Its numbers, to be sent or hashed.
    pub fn to_words(self) -> [usize; 11] {
        let [t, y, x] = self.shape.extents();
        let axes = self.shape.axes();
        let [picture, masked, alpha] = [self.is_picture, self.is_masked, self.has_alpha].map(usize::from);
        [axes, t, y, x, self.channels, self.examples, self.positions, self.reading, picture, masked, alpha]
    }

    /// `None` for all zeros.
    pub fn from_words(words: [usize; 11]) -> Option<Self> {
        let [axes, t, y, x, channels, examples, positions, reading, picture, masked, alpha] = words;
        let shape = Shape::new(&[t, y, x][3 - axes..])?;
        let [is_picture, is_masked, has_alpha] = [picture, masked, alpha].map(|flag| flag == 1);
        Some(Self { shape, channels, examples, positions, reading, is_picture, is_masked, has_alpha })
    }
}

/// An outline or none for each of many inputs. Most are alike, so each is kept once.
#[derive(Default)]
pub struct InputInfoTable {
    distinct: Vec<Option<InputInfo>>,
    places: HashMap<Option<InputInfo>, u32>,
    indices: Vec<u32>,
}

impl InputInfoTable {
    pub fn push(&mut self, info: Option<InputInfo>) {
        let place = self.places.entry(info).or_insert_with(|| {
            self.distinct.push(info);
            self.distinct.len() as u32 - 1
        });
        self.indices.push(*place);
    }

    pub fn count(&self) -> usize {
        self.indices.len()
    }

    pub fn get(&self, index: usize) -> Option<InputInfo> {
        self.distinct[self.indices[index] as usize]
    }
}
