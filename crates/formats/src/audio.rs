//! Reads FLAC, AIFF, CAF, Ogg Vorbis and MP3 through `symphonia`.

use std::fs::File;

use dcsc_base::{Depth, quiet_panic};
use symphonia::core::codecs::audio::AudioDecoderOptions;
use symphonia::core::codecs::audio::well_known::{CODEC_ID_MP3, CODEC_ID_VORBIS};
use symphonia::core::errors::Error;
use symphonia::core::formats::TrackType;
use symphonia::core::formats::probe::Hint;
use symphonia::core::io::MediaSourceStream;

use crate::common::CONVERSION;
use crate::{Format, FormatResult, Kind, Probe, Reader, SoundReader, has_extension};

pub const FORMAT: Format = Format::new(Kind::Sounds, &["flac"], detect, Reader::Sound(|path| read(File::open(path)?)));

/// The samples of three MP3 frames.
const MAX_TRIMMED: u64 = 3 * 1152;

fn detect(probe: &Probe<'_>) -> bool {
    matches!(
        probe.start[..],
        [b'f', b'L', b'a', b'C', 0 | 0x80, ..] | [b'c', b'a', b'f', b'f', 0, ..] | [b'I', b'D', b'3', 2..=4, ..]
    ) || (probe.has(0, b"FORM") && probe.has(8, b"AIF"))
        || (probe.has(0, b"OggS") && (probe.has(28, b"\x01vorbis") || probe.has(28, b"\x7fFLAC")))
        || (has_extension(probe.path, &["mp3"]) && !probe.is_text())
}

fn explain(error: Error) -> String {
    format!("{error}; check the file for damage, or {CONVERSION}")
}

/// `symphonia` panics on some damaged files.
fn without_panic<T>(work: impl FnOnce() -> FormatResult<T>) -> FormatResult<T> {
    quiet_panic::catch(work)
        .unwrap_or_else(|| Err(format!("the decoder failed; check the file for damage, or {CONVERSION}").into()))
}

fn read(file: File) -> FormatResult<SoundReader> {
    let mut sound = without_panic(|| read_header(file))?;
    let mut next_block = sound.next_block;
    sound.next_block = Box::new(move || without_panic(&mut next_block));
    sound.checked()
}

fn read_header(file: File) -> FormatResult<SoundReader> {
    let stream = MediaSourceStream::new(Box::new(file), Default::default());
    let mut container = symphonia::default::get_probe()
        .probe(&Hint::new(), stream, Default::default(), Default::default())
        .map_err(explain)?;
    let track = container.default_track(TrackType::Audio).ok_or("the file holds no sound")?;
    let codec = track.codec_params.as_ref().and_then(|codec| codec.audio()).ok_or("the file holds no sound")?;
    let mut decoder = symphonia::default::get_codecs()
        .make_audio_decoder(codec, &AudioDecoderOptions::default().verify(true))
        .map_err(explain)?;
    let codec = decoder.codec_params();
    let sample_rate = codec.sample_rate.unwrap_or(0);
    let channels = codec.channels.as_ref().map_or(0, |channels| channels.count());
    let is_lossy = [CODEC_ID_MP3, CODEC_ID_VORBIS].contains(&codec.codec);
    let depth = match codec.bits_per_sample.unwrap_or(16) {
        bits @ 1..32 if !is_lossy => Depth::Bits(bits.next_multiple_of(8) as u8),
        64 => Depth::Float64,
        _ => Depth::Float32,
    };
    // The length of an MP3 is an estimate, unless its encoder wrote a header. Decoders trim its ends differently.
    let length = match track.num_frames {
        Some(frames) if is_lossy => track.delay.map(|_| frames.saturating_sub(MAX_TRIMMED)),
        exact => exact,
    };
    let track = track.id;
    let next_block = move || -> FormatResult<_> {
        while let Some(packet) = container.next_packet().map_err(explain)? {
            if packet.track_id == track {
                let block = decoder.decode(&packet).map_err(explain)?;
                if (block.spec().rate(), block.spec().channels().count()) != (sample_rate, channels) {
                    return Err(format!("the sample rate or the channels change on the way; {CONVERSION}").into());
                }
                let mut samples = Vec::new();
                block.copy_to_vec_interleaved(&mut samples);
                return Ok(Some(samples));
            }
        }
        match decoder.finalize().verify_ok {
            Some(false) => Err("the file is damaged or truncated: the samples do not match their checksum".into()),
            _ => Ok(None),
        }
    };
    Ok(SoundReader { sample_rate, channels, depth, length, next_block: Box::new(next_block) })
}
