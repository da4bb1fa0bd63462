//! Reads and writes YUV4MPEG2 (`.y4m`) video. The format has no colour matrix but BT.601.

use std::io::{BufRead, Read, Write};

use dcsc_base::{Depth, Signal, limits};
use y4m::Colorspace;

use crate::common::{
    BLUE_WEIGHT, OutputFrame, RED_WEIGHT, build_picture, frame_rate, one_clip, uneven_frames, ycbcr_to_rgb,
};
use crate::{Format, FormatResult, FrameCallback, Kind, Reader, Writer, open, quantise};

pub const FORMAT: Format = Format {
    writer: Some(Writer {
        loss: uneven_frames,
        ..Writer::new(one_clip, |file, output| write(file, &output.signals[0]))
    }),
    ..Format::new(
        Kind::Clips,
        &["y4m"],
        |probe| probe.has(0, b"YUV4MPEG2"),
        Reader::Frames { read: |path, _, on_frame| read(open(path)?, on_frame), header: |_| None },
    )
};

/// Returns the header in a form that the `y4m` library accepts, and the bits of a sample. The library knows no depth
/// above 8 bits for grey but 12, and every such depth is stored in two bytes.
fn with_known_depth(header: &str) -> (String, usize) {
    let mut bits = 8;
    let mut rename = |word: &str| {
        let depth_in = |name: &'static str| Some((name, word.strip_prefix(name)?.parse().ok()?));
        match ["Cmono", "C420p", "C422p", "C444p"].into_iter().find_map(depth_in) {
            Some((name, depth @ 9..=16)) => {
                bits = depth;
                format!("{name}12")
            }
            _ => word.to_owned(),
        }
    };
    let words: Vec<String> = header.trim_end().split(' ').map(&mut rename).collect();
    (words.join(" ") + "\n", bits)
}

fn read(mut reader: impl BufRead, on_frame: FrameCallback<'_>) -> FormatResult<()> {
    let mut header = Vec::new();
    reader.by_ref().take(limits::MAX_HEADER_BYTES as u64).read_until(b'\n', &mut header)?;
    let (header, bits) = with_known_depth(&String::from_utf8_lossy(&header));
    // The sizes are checked first, because creating the decoder multiplies them and allocates a frame.
    let size =
        |letter: char| header.split_whitespace().filter_map(|word| word.strip_prefix(letter)?.parse().ok()).max();
    limits::check_picture(size('H').unwrap_or(1), size('W').unwrap_or(1), 3)?;
    let reader = std::cell::RefCell::new(header.as_bytes().chain(reader));
    let mut decoder =
        y4m::Decoder::new_with_limits(SharedReader(&reader), y4m::Limits { bytes: 6 * limits::MAX_PIXELS as usize })?;
    if (decoder.get_bit_depth() > 8) != (bits > 8) {
        return Err("the header names several colour spaces".into());
    }
    let height = decoder.get_height();
    let width = decoder.get_width();
    let (channels, chroma_step_y, chroma_step_x) = match decoder.get_colorspace() {
        Colorspace::Cmono | Colorspace::Cmono12 => (1, 1, 1),
        Colorspace::C444 | Colorspace::C444p10 | Colorspace::C444p12 => (3, 1, 1),
        Colorspace::C422 | Colorspace::C422p10 | Colorspace::C422p12 => (3, 1, 2),
        _ => (3, 2, 2),
    };
    let has_parameter = |text: &str| String::from_utf8_lossy(decoder.get_raw_params()).contains(text);
    let step = f64::from(1 << (bits - 8));
    let peak = f64::from((1 << bits) - 1);
    let full_range = has_parameter("XCOLORRANGE=FULL") || (channels == 1 && !has_parameter("XCOLORRANGE=LIMITED"));
    let (black, luma_range, chroma_range) =
        if full_range { (0.0, peak, peak) } else { (16.0 * step, 219.0 * step, 224.0 * step) };
    let rate = decoder.get_framerate();
    let stored = |plane: &[u8], index: usize| match bits {
        8 => f64::from(plane[index]),
        _ => f64::from(u16::from_le_bytes([plane[2 * index], plane[2 * index + 1]])),
    };
    // The decoder gives the same error for a clean end and for a truncated frame, so the end is detected here.
    while !reader.borrow_mut().fill_buf()?.is_empty() {
        let frame = decoder.read_frame()?;
        let mut picture =
            build_picture([height, width], channels, false, Depth::Bits(bits as u8), |pixel, channel| {
                let luma = (stored(frame.get_y_plane(), pixel) - black) / luma_range;
                let index =
                    pixel / width / chroma_step_y * width.div_ceil(chroma_step_x) + pixel % width / chroma_step_x;
                let chroma = |plane: &[u8]| (stored(plane, index) - 128.0 * step) / chroma_range;
                match channels {
                    1 => luma.clamp(0.0, 1.0),
                    _ => ycbcr_to_rgb(luma, [frame.get_u_plane(), frame.get_v_plane()].map(chroma), channel),
                }
            })?;
        picture.storage.frame_rate = Some((rate.num as u32, rate.den as u32));
        if !on_frame(picture)? {
            break;
        }
    }
    Ok(())
}

/// Writes at full range with no chroma subsampling, in 8, 12 or 16 bits.
fn write(mut writer: impl Write, clip: &Signal) -> FormatResult<()> {
    let [_, height, width] = clip.shape.extents();
    let (frames, seconds) = frame_rate(clip);
    let (bits, grey, colour) = match clip.storage.depth {
        Depth::Bits(..=8) => (8, "mono", "444"),
        Depth::Bits(13..) => (16, "mono16", "444p16"),
        _ => (12, "mono12", "444p12"),
    };
    let colours = if clip.channels() == 1 { grey } else { colour };
    writeln!(writer, "YUV4MPEG2 W{width} H{height} F{frames}:{seconds} C{colours} XCOLORRANGE=FULL")?;
    let chroma_zero = 0.5 / (1.0 - (-f64::from(bits)).exp2());
    for frame in OutputFrame::all(clip) {
        let mut planes = [Vec::new(), Vec::new(), Vec::new()];
        for pixel in frame.samples(false).collect::<Vec<_>>().chunks_exact(clip.channels()) {
            let components = match *pixel {
                [red, green, blue] => {
                    let luma = RED_WEIGHT * red + (1.0 - RED_WEIGHT - BLUE_WEIGHT) * green + BLUE_WEIGHT * blue;
                    [
                        luma,
                        chroma_zero + 0.5 * (blue - luma) / (1.0 - BLUE_WEIGHT),
                        chroma_zero + 0.5 * (red - luma) / (1.0 - RED_WEIGHT),
                    ]
                }
                _ => [pixel[0]; 3],
            };
            for (plane, component) in planes.iter_mut().zip(components).take(pixel.len()) {
                plane.extend(&(quantise(component, bits) as u16).to_le_bytes()[..usize::from(bits).div_ceil(8)]);
            }
        }
        writer.write_all(b"FRAME\n")?;
        planes.iter().try_for_each(|plane| writer.write_all(plane))?;
    }
    Ok(())
}

/// Lets the decoder and [`read`] use the same reader.
struct SharedReader<'a, R>(&'a std::cell::RefCell<R>);

impl<R: BufRead> Read for SharedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}
