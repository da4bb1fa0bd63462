//! Reads and writes YUV4MPEG2 (`.y4m`) video.

use std::io::{BufRead, Write};

use y4m::Colorspace;

use super::{FrameCallback, OutputFrame, quantise};
use crate::io::FormatResult;
use crate::limits;
use crate::model::{Depth, Signal};

/// The BT.601 weights of red and blue in luma. The format cannot specify another colour matrix.
const RED_WEIGHT: f64 = 0.299;
const BLUE_WEIGHT: f64 = 0.114;

/// Converts luma and the chroma pair (Cb, Cr) to red, green or blue, for `channel` 0, 1 or 2.
pub fn ycbcr_to_rgb(luma: f64, [cb, cr]: [f64; 2], channel: usize) -> f64 {
    let red = luma + 2.0 * (1.0 - RED_WEIGHT) * cr;
    let blue = luma + 2.0 * (1.0 - BLUE_WEIGHT) * cb;
    [red, (luma - RED_WEIGHT * red - BLUE_WEIGHT * blue) / (1.0 - RED_WEIGHT - BLUE_WEIGHT), blue][channel]
        .clamp(0.0, 1.0)
}

pub fn read(reader: impl BufRead, on_frame: FrameCallback<'_>) -> FormatResult<()> {
    let reader = std::cell::RefCell::new(reader);
    // The sizes are checked first, because creating the decoder multiplies them and allocates a frame.
    let header = String::from_utf8_lossy(reader.borrow_mut().fill_buf()?).lines().next().unwrap_or_default().to_owned();
    let size = |letter: char| header.split(' ').filter_map(|word| word.strip_prefix(letter)?.parse().ok()).max();
    limits::check_picture(size('H').unwrap_or(1), size('W').unwrap_or(1), 3)?;
    let mut decoder =
        y4m::Decoder::new_with_limits(SharedReader(&reader), y4m::Limits { bytes: 6 * limits::MAX_PIXELS as usize })?;
    let height = decoder.get_height();
    let width = decoder.get_width();
    let bits = decoder.get_bit_depth();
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
            super::build_picture([height, width], channels, false, Depth::Bits(bits as u8), |pixel, channel| {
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

/// Writes at full range with no chroma subsampling. The depth is 8 bits if the clip was read from 8 bits or fewer, and
/// 12 bits otherwise.
pub fn write(writer: impl Write, clip: &Signal) -> FormatResult<()> {
    let [_, height, width] = clip.shape.extents();
    let (frames, seconds) = super::frame_rate(clip);
    let (bits, colours) = match (clip.storage.depth, clip.channels()) {
        (Depth::Bits(..=8), 1) => (8, Colorspace::Cmono),
        (Depth::Bits(..=8), _) => (8, Colorspace::C444),
        (_, 1) => (12, Colorspace::Cmono12),
        _ => (12, Colorspace::C444p12),
    };
    let range = y4m::VendorExtensionString::new(b"COLORRANGE=FULL".to_vec())?;
    let header = y4m::encode(width, height, y4m::Ratio::new(frames as usize, seconds as usize));
    let mut encoder = header.with_colorspace(colours).append_vendor_extension(range).write_header(writer)?;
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
        encoder.write_frame(&y4m::Frame::new(planes.each_ref().map(|plane| &plane[..]), None))?;
    }
    Ok(())
}

/// Lets the decoder and [`read`] use the same reader.
struct SharedReader<'a, R>(&'a std::cell::RefCell<R>);

impl<R: BufRead> std::io::Read for SharedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}
