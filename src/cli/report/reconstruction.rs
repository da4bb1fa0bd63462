//! Encodes and decodes one input, so that the report can show it next to its reconstruction.

use dcsc_core::model::Region;

use crate::cli::event_trace;
use crate::draw::EventTrace;
use crate::{Boundary, Dictionary, Result, Signal, SolveOptions};

/// The largest size that is shown along t, y and x, for signals with one, two and three axes.
const MAX_SHOWN: [[usize; 3]; 3] = [[1, 1, 2000], [1, 384, 384], [9, 128, 128]];
const MAX_ITERATIONS: usize = 200;

/// The centre of `signal`, cropped to the size that the report shows. `first` is the coordinate x at which the signal
/// starts, and the result has that of the crop.
pub fn centre_crop(signal: &Signal, first: usize) -> (Signal, usize) {
    let whole = signal.shape;
    let max_extents = MAX_SHOWN[signal.shape.axes() - 1];
    let extents = [0, 1, 2].map(|axis| whole.extents()[axis].min(max_extents[axis]));
    let corner = [0, 1, 2].map(|axis| (whole.extents()[axis] - extents[axis]) / 2);
    (Region { whole, corner, shape: whole.with_extents(extents) }.of(signal), first + corner[2])
}

pub struct Reconstruction {
    pub input: Signal,
    pub rebuilt: Signal,
    pub psnr: f64,
    /// Only a recording has them.
    pub events: Option<Result<EventTrace>>,
}

impl Reconstruction {
    /// Encodes `input` again, because the codes of the run may belong to crops or to another batch.
    pub fn new(input: Signal, first: usize, dictionary: &Dictionary, run_options: &SolveOptions) -> Result<Self> {
        // The device and the memory limit are those of the run. The dictionary supplies the rest of the model.
        let options = SolveOptions {
            boundary: Some(Boundary::Reflect),
            max_iterations: Some(MAX_ITERATIONS),
            device: run_options.device.clone(),
            max_memory: run_options.max_memory,
            ..SolveOptions::default()
        };
        let encoded = crate::encode(vec![input.clone()], dictionary, &options, &mut |_| {})?;
        let rebuilt = crate::decode(&encoded.codes, dictionary)?.remove(0);
        let trace = |events: Vec<_>| EventTrace {
            first,
            ..event_trace::of_signal(input.name.clone(), &input, 0..input.shape.volume(), &events)
        };
        let events = (input.shape.axes() == 1).then(|| crate::events(&encoded.codes, dictionary).map(trace));
        Ok(Self { input, rebuilt, events, psnr: encoded.report.psnr.unwrap_or_default() })
    }
}
