//! Reads and writes WAV and RF64 files. `waveadapter` finds the chunks, also where `symphonia` does not: in RF64, and
//! with many channels.

use std::fs::File;
use std::io::{BufReader, Seek, Write};

use audio_codec_algorithms::{decode_alaw, decode_ulaw};
use dcsc_base::{Depth, Message, Signal, limits, message};
use waveadapter::{SampleFormat, WavReader, WavSpec, WavWriter};

use crate::common::{outer_text, unsupported_sound};
use crate::{Format, FormatResult, Kind, NumberKind, NumberType, Probe, Reader, SoundReader, Writer, open};

pub const FORMAT: Format = Format {
    writer: Some(Writer {
        holds_floats: true,
        takes_trailer: true,
        ..Writer::new(check, |file, output| write(file, &output.signals[0]))
    }),
    comment: Some(outer_text),
    ..Format::new(Kind::Sounds, &["wav"], detect, Reader::Sound(|path| read(open(path)?)))
};

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
/// The number of samples that are converted at a time.
const BLOCK: usize = 1 << 16;

fn detect(probe: &Probe<'_>) -> bool {
    [b"RIFF", b"RF64", b"BW64"].iter().any(|magic| probe.has(0, *magic)) && probe.has(8, b"WAVE")
}

fn read(file: BufReader<File>) -> FormatResult<SoundReader> {
    let file_bytes = file.get_ref().metadata()?.len();
    let mut reader = WavReader::new(file)?;
    let header = reader.params();
    let (channels, frame_bytes) = (header.channels(), header.frame_bytes());
    let bytes = frame_bytes.checked_div(channels).filter(|bytes| bytes * channels == frame_bytes).unwrap_or(0);
    let encoding = header.fmt.sub_format().map_or(header.fmt.format_code, |id| u16::from_le_bytes([id[0], id[1]]));
    let depth = match (encoding, bytes) {
        (PCM, 1..=4) => Depth::Bits(8 * bytes as u8),
        (FLOAT, 4) => Depth::Float32,
        (FLOAT, 8) => Depth::Float64,
        (PCM | FLOAT, _) => return Err(unsupported_sound(&format!("{}-bit", header.fmt.bits_per_sample)).into()),
        (A_LAW | MU_LAW, 1) => Depth::Bits(16),
        _ => return Err(unsupported_sound(&encoding_name(encoding)).into()),
    };
    let stored_bytes = file_bytes.saturating_sub(header.data_offset);
    // A program that writes to a pipe cannot state the length.
    let data_bytes = if header.length_is_unknown() { stored_bytes } else { header.data_length };
    limits::check_shape(&[data_bytes / bytes as u64])?;
    if data_bytes > stored_bytes {
        return Err(format!("the file is truncated: {stored_bytes} of {data_bytes} bytes of sound are left").into());
    }
    let length = data_bytes / frame_bytes as u64;
    let sample_rate = header.fmt.sample_rate;
    // Valid bits fill the top of their container. Only under the old header, ALSA puts 24 bits at the bottom of 32.
    let may_be_low = (header.fmt.format_code, header.fmt.bits_per_sample, bytes) == (PCM, 24, 4);
    let mut is_low = false;
    let mut remaining = length as usize;
    let next_block = move || -> FormatResult<_> {
        let mut raw = Vec::new();
        let frames = reader.read_raw_interleaved(BLOCK.div_ceil(channels).min(remaining), &mut raw)?;
        remaining -= frames;
        is_low |= may_be_low && raw.iter().step_by(4).any(|&lowest| lowest != 0);
        let integer = |sample: &[u8]| match *sample {
            [unsigned] => i32::from(unsigned ^ 0x80) << 24,
            _ => sample.iter().fold(0, |high, &byte| high >> 8 | u32::from(byte) << 24).cast_signed(),
        } << if is_low { 8 } else { 0 };
        let samples = match encoding {
            PCM => raw.chunks_exact(bytes).map(|sample| f64::from(integer(sample)) / 31f64.exp2()).collect(),
            A_LAW => raw.iter().map(|&byte| f64::from(decode_alaw(byte)) / 15f64.exp2()).collect(),
            MU_LAW => raw.iter().map(|&byte| f64::from(decode_ulaw(byte)) / 15f64.exp2()).collect(),
            _ => NumberType { kind: NumberKind::Float, bytes, big_endian: false }.read(&raw[..], frames * channels)?,
        };
        Ok((frames > 0).then_some(samples))
    };
    SoundReader { sample_rate, channels, depth, length: Some(length), next_block: Box::new(next_block) }.checked()
}

fn encoding_name(encoding: u16) -> String {
    match encoding {
        // Decoders of ADPCM differ in their rounding.
        2 => "Microsoft ADPCM".into(),
        0x11 => "IMA ADPCM".into(),
        0x31 => "GSM 6.10".into(),
        0x38 => "NMS ADPCM".into(),
        0x40 => "G.721 ADPCM".into(),
        0x50 | 0x55 => "MPEG Layer III (MP3) in WAV".into(),
        _ => format!("WAV encoding {encoding:#06x}"),
    }
}

fn check(signals: &[Signal]) -> Option<Message> {
    match signals.len() {
        _ if signals[0].sample_rate().is_none() || signals[0].shape.axes() > 1 => Some(message!(
            "this format holds only 1-D signals with a sample rate; pass ",
            [sample_rate],
            ", or use .npy"
        )),
        1 => None,
        count => Some(message!("one such file cannot hold {count} sounds; name a folder")),
    }
}

fn write(writer: impl Write + Seek, sound: &Signal) -> FormatResult<()> {
    let format = match sound.storage.depth {
        Depth::Bits(..=8) => SampleFormat::U8,
        Depth::Bits(..=16) => SampleFormat::I16,
        Depth::Bits(..=24) => SampleFormat::I24_3,
        Depth::Bits(_) => SampleFormat::I32,
        Depth::Float32 | Depth::Counts(_) => SampleFormat::F32,
        Depth::Float64 => SampleFormat::F64,
    };
    let bytes = format.bytes_per_sample();
    let sample_rate = sound.sample_rate().ok_or("the signal has no sample rate")?;
    let spec = WavSpec::new(sound.channels(), sample_rate.round().clamp(1.0, 1e8) as usize, format);
    // A WAV file ends at 4 GiB.
    let is_large = (sound.samples.len() * bytes) as u64 > u64::from(u32::MAX) - 1024;
    let mut writer = if is_large { WavWriter::new_rf64(writer, spec) } else { WavWriter::new(writer, spec) }?;
    let full_scale = (8.0 * bytes as f64 - 1.0).exp2();
    let integer = |sample: f64| (sample * full_scale).round().clamp(-full_scale, full_scale - 1.0) as i32;
    let mut frame = Vec::new();
    for index in 0..sound.shape.volume() {
        frame.clear();
        sound.planes().map(|plane| plane[index]).for_each(|sample| match format {
            SampleFormat::U8 => frame.push((integer(sample) + 128) as u8),
            SampleFormat::F32 => frame.extend((sample as f32).to_le_bytes()),
            SampleFormat::F64 => frame.extend(sample.to_le_bytes()),
            _ => frame.extend(&integer(sample).to_le_bytes()[..bytes]),
        });
        writer.write_raw_interleaved(&frame)?;
    }
    Ok(writer.finalize().map(drop)?)
}
