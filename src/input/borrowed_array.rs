//! A long recording in memory that a front end owns. It is read in pieces, as a file would be.

use std::ops::Range;
use std::sync::Arc;

use dcsc_base::{Array, Medium, Precision, Result, Shape, Signal, Storage};
use dcsc_core::model::Dictionary;
use dcsc_formats::arrange;
use ndarray::ArrayD;

use super::axis_order;
use super::lazy_signal::{LazySignal, SampleSource, StoredSignal};
use crate::options::{MAX_RECORDING_SAMPLES, ReadOptions};

/// A real array that is not copied.
pub trait BorrowedArray: Send + Sync {
    fn shape(&self) -> &[usize];
    fn precision(&self) -> Precision;
    fn has_nan(&self) -> Result<bool>;
    /// Copies this `range` of one `axis`.
    fn slice(&self, axis: usize, range: Range<usize>) -> Result<Array>;
}

pub struct BorrowedRecording {
    /// The recording without its samples.
    pub(super) header: Signal,
    channels: usize,
    array: Arc<dyn BorrowedArray>,
}

impl BorrowedRecording {
    /// `None` unless the array is one recording that is too long to be held, and the options need no more than pieces of it.
    pub fn new(
        name: &str,
        array: Arc<dyn BorrowedArray>,
        options: &ReadOptions,
        dictionary: Option<&Dictionary>,
    ) -> Option<Self> {
        let count = array.shape().iter().product();
        if count <= MAX_RECORDING_SAMPLES || options.mask.is_some() || options.frames.is_some() || options.resamples() {
            return None;
        }
        let inferred = || axis_order::infer_axes(array.shape(), dictionary).ok();
        let letters = options.axes.as_deref().or_else(inferred)?.to_lowercase();
        let arranged = arrange(ArrayD::from_shape_vec(array.shape(), vec![(); count]).ok()?, &letters, 'n', "").ok()?;
        let (&[1, channels, length], true) = (arranged.shape(), letters.len() == array.shape().len()) else {
            return None;
        };
        let (depth, sample_rate) = (array.precision().into(), options.sample_rate);
        let storage = Storage { depth, axes: Some(letters), sample_rate, ..Storage::default() };
        let header = Signal { storage, ..Signal::new(name, Medium::Array, Shape::new(&[length])?, Vec::new()) };
        Some(Self { header, channels, array })
    }

    pub(super) fn open(&self, options: &ReadOptions) -> Result<LazySignal> {
        let (array, letters) = (Arc::clone(&self.array), self.header.axes().unwrap_or_default().to_owned());
        let read = Arc::new(move |positions| {
            let piece = array.slice(letters.find('x').unwrap_or_default(), positions)?;
            Ok(piece.try_map(|part| arrange(part, &letters, 'n', ""))?.into_vec())
        });
        let source = SampleSource::Recording { read, first: 0 };
        let (stored, _) = StoredSignal::new(self.header.clone(), self.channels, source, options).cut(options)?;
        StoredSignal { masks_nan: self.array.has_nan()?, ..stored }.hold_if_small(options)
    }
}
