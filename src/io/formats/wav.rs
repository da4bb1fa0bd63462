//! Reads and writes WAV sound files.

use std::io::{Read, Seek, Write};

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};

use crate::io::FormatResult;
use crate::limits;
use crate::model::{Depth, Medium, Shape, Signal};

/// A sound whose header has been read.
pub struct WavSound<R>(WavReader<R>);

impl<R: Read> WavSound<R> {
    pub fn open(reader: R) -> FormatResult<Self> {
        Ok(Self(WavReader::new(reader)?))
    }

    pub fn channels(&self) -> usize {
        self.0.spec().channels.into()
    }

    /// The sound without its samples.
    pub fn header(&self) -> FormatResult<Signal> {
        let spec = self.0.spec();
        let shape = Shape::new(&[self.0.duration() as usize]).ok_or("the sound has no samples")?;
        let mut sound = Signal::new("", Medium::Sound { sample_rate: spec.sample_rate }, shape, Vec::new());
        sound.storage.depth = if spec.sample_format == SampleFormat::Int {
            Depth::Bits(spec.bits_per_sample as u8)
        } else {
            Depth::Float32
        };
        Ok(sound)
    }

    /// Up to `count` further samples, with the channels interleaved. Integers are scaled to [−1, 1].
    pub fn read_interleaved(&mut self, count: usize) -> FormatResult<Vec<f64>> {
        let spec = self.0.spec();
        let full_scale = (f64::from(spec.bits_per_sample) - 1.0).exp2();
        let samples: Result<_, _> = match spec.sample_format {
            SampleFormat::Float => self.0.samples::<f32>().take(count).map(|sample| sample.map(f64::from)).collect(),
            SampleFormat::Int => {
                self.0.samples::<i32>().take(count).map(|sample| sample.map(|n| f64::from(n) / full_scale)).collect()
            }
        };
        Ok(samples?)
    }

    pub fn read(mut self) -> FormatResult<Signal> {
        let interleaved = self.read_interleaved(limits::check_values(&[self.0.len().into()])?)?;
        let channels = self.channels();
        let channel = |channel: usize| interleaved.chunks_exact(channels).map(move |frame| frame[channel]);
        Ok(Signal { samples: (0..channels).flat_map(channel).collect(), ..self.header()? })
    }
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
