//! Reads and writes WAV sound files.

use std::io::{Read, Seek, Write};

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};

use crate::io::FormatResult;
use crate::limits;
use crate::model::{Depth, Medium, Shape, Signal};

/// Reads a sound. Integer samples are scaled to [−1, 1].
pub fn read(reader: impl Read) -> FormatResult<Signal> {
    let reader = WavReader::new(reader)?;
    let spec = reader.spec();
    limits::check_values(&[reader.len().into()])?;
    let full_scale = (f64::from(spec.bits_per_sample) - 1.0).exp2();
    let interleaved: Vec<f64> = match spec.sample_format {
        SampleFormat::Float => {
            reader.into_samples::<f32>().map(|sample| sample.map(f64::from)).collect::<Result<_, _>>()?
        }
        SampleFormat::Int => reader
            .into_samples::<i32>()
            .map(|sample| sample.map(|n| f64::from(n) / full_scale))
            .collect::<Result<_, _>>()?,
    };
    let channels = usize::from(spec.channels);
    let shape = Shape::new(&[interleaved.len() / channels]).ok_or("the sound has no samples")?;
    let samples =
        (0..channels).flat_map(|channel| interleaved.chunks_exact(channels).map(move |frame| frame[channel])).collect();
    let mut sound = Signal::new("", Medium::Sound { sample_rate: spec.sample_rate }, shape, samples);
    sound.storage.depth =
        if spec.sample_format == SampleFormat::Int { Depth::Bits(spec.bits_per_sample as u8) } else { Depth::Float32 };
    Ok(sound)
}

pub fn write(writer: impl Write + Seek, sound: &Signal) -> FormatResult<()> {
    let (sample_format, bits_per_sample) = match sound.storage.depth {
        Depth::Bits(bits) => (SampleFormat::Int, u16::from(bits.clamp(8, 32)).next_multiple_of(8)),
        _ => (SampleFormat::Float, 32),
    };
    let channels = sound.channels().try_into()?;
    let sample_rate = sound.sample_rate().ok_or("the signal has no sample rate")?;
    let mut writer = WavWriter::new(writer, WavSpec { channels, sample_rate, bits_per_sample, sample_format })?;
    let full_scale = (f64::from(bits_per_sample) - 1.0).exp2();
    for sample in (0..sound.shape.volume()).flat_map(|index| sound.planes().map(move |plane| plane[index])) {
        match sample_format {
            SampleFormat::Int => {
                writer.write_sample((sample * full_scale).round().clamp(-full_scale, full_scale - 1.0) as i32)?
            }
            SampleFormat::Float => writer.write_sample(sample as f32)?,
        }
    }
    Ok(writer.finalize()?)
}
