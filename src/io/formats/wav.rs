use std::io::Read;

use hound::{SampleFormat, WavReader};

use crate::io::Parsed;
use crate::model::{Medium, Shape, Signal};

/// Integers are scaled to [−1, 1].
pub fn read(reader: impl Read) -> Parsed<Signal> {
    let reader = WavReader::new(reader)?;
    let spec = reader.spec();
    let full = (f64::from(spec.bits_per_sample) - 1.0).exp2();
    let interleaved: Vec<f64> = match spec.sample_format {
        SampleFormat::Float => {
            reader.into_samples::<f32>().map(|sample| sample.map(f64::from)).collect::<Result<_, _>>()?
        }
        SampleFormat::Int => {
            reader.into_samples::<i32>().map(|sample| sample.map(|n| f64::from(n) / full)).collect::<Result<_, _>>()?
        }
    };
    let channels = usize::from(spec.channels);
    let shape = Shape::new(&[interleaved.len() / channels]).ok_or("it has no samples")?;
    let samples =
        (0..channels).flat_map(|channel| interleaved.chunks_exact(channels).map(move |frame| frame[channel])).collect();
    Ok(Signal { name: String::new(), medium: Medium::Sound { sample_rate: spec.sample_rate }, shape, samples })
}
