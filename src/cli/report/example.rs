//! The input that a report shows beside its reconstruction.

use crate::model::Region;
use crate::{Boundary, Dictionary, Result, Schedule, Signal, SolveOptions};

/// The most that is shown along t, y and x, for one, two and three axes.
const SHOWN: [[usize; 3]; 3] = [[1, 1, 2000], [1, 384, 384], [9, 128, 128]];
const MAX_ITERATIONS: usize = 200;

pub struct Example {
    pub input: Signal,
    pub rebuilt: Signal,
    pub psnr: f64,
}

pub fn middle(signal: &Signal) -> Signal {
    let whole = signal.shape;
    let most = SHOWN[signal.shape.axes() - 1];
    let kept = [0, 1, 2].map(|axis| whole.extents()[axis].min(most[axis]));
    let corner = [0, 1, 2].map(|axis| (whole.extents()[axis] - kept[axis]) / 2);
    Region { whole, corner, shape: whole.with_extents(kept) }.of(signal)
}

/// It is coded anew, as the run's own codes may be those of crops or of another batch.
pub fn rebuild(input: Signal, dictionary: &Dictionary, of_run: &SolveOptions) -> Result<Example> {
    let options = SolveOptions {
        device: of_run.device.clone(),
        boundary: Boundary::Reflect,
        non_negative_codes: of_run.non_negative_codes,
        l1_weights: of_run.l1_weights.clone().filter(|weights| weights.values.len() == dictionary.count()),
        l2_weight: of_run.l2_weight,
        group_weight: of_run.group_weight,
        schedule: Schedule::Fast,
        max_iterations: Some(MAX_ITERATIONS),
        max_memory: of_run.max_memory,
        ..SolveOptions::default()
    };
    let encoded = crate::encode(vec![input.clone()], dictionary, &options, &mut |_| {})?;
    let rebuilt = crate::decode(&encoded.codes, dictionary)?.remove(0);
    Ok(Example { input, rebuilt, psnr: encoded.report.psnr.unwrap_or_default() })
}
