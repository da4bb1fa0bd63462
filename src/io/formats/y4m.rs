use std::io::{BufRead, Write};

use y4m::Colorspace;

use super::{EachFrame, Page, level};
use crate::io::Parsed;
use crate::limits;
use crate::model::{Depth, Signal};

/// BT.601's weights of red and blue in luma. The format has no way to name another matrix.
const RED: f64 = 0.299;
const BLUE: f64 = 0.114;

/// Red, green or blue, from luma and the blue and red differences.
pub fn colour(luma: f64, [to_blue, to_red]: [f64; 2], channel: usize) -> f64 {
    let red = luma + 2.0 * (1.0 - RED) * to_red;
    let blue = luma + 2.0 * (1.0 - BLUE) * to_blue;
    [red, (luma - RED * red - BLUE * blue) / (1.0 - RED - BLUE), blue][channel].clamp(0.0, 1.0)
}

pub fn read(reader: impl BufRead, each: EachFrame<'_>) -> Parsed<()> {
    let reader = std::cell::RefCell::new(reader);
    // The decoder multiplies the sizes, and allocates a frame, as it starts.
    let header = String::from_utf8_lossy(reader.borrow_mut().fill_buf()?).lines().next().unwrap_or_default().to_owned();
    let size = |letter: char| header.split(' ').filter_map(|word| word.strip_prefix(letter)?.parse().ok()).max();
    limits::picture(size('H').unwrap_or(1), size('W').unwrap_or(1), 3)?;
    let mut decoder =
        y4m::Decoder::new_with_limits(Shared(&reader), y4m::Limits { bytes: 6 * limits::PIXELS as usize })?;
    let height = decoder.get_height();
    let width = decoder.get_width();
    let bits = decoder.get_bit_depth();
    let (channels, down, across) = match decoder.get_colorspace() {
        Colorspace::Cmono | Colorspace::Cmono12 => (1, 1, 1),
        Colorspace::C444 | Colorspace::C444p10 | Colorspace::C444p12 => (3, 1, 1),
        Colorspace::C422 | Colorspace::C422p10 | Colorspace::C422p12 => (3, 1, 2),
        _ => (3, 2, 2),
    };
    let says = |text: &str| String::from_utf8_lossy(decoder.get_raw_params()).contains(text);
    let step = f64::from(1 << (bits - 8));
    let peak = f64::from((1 << bits) - 1);
    let full_range = says("XCOLORRANGE=FULL") || (channels == 1 && !says("XCOLORRANGE=LIMITED"));
    let (black, luma_range, chroma_range) =
        if full_range { (0.0, peak, peak) } else { (16.0 * step, 219.0 * step, 224.0 * step) };
    let rate = decoder.get_framerate();
    let stored = |plane: &[u8], at: usize| match bits {
        8 => f64::from(plane[at]),
        _ => f64::from(u16::from_le_bytes([plane[2 * at], plane[2 * at + 1]])),
    };
    // The decoder reports a clean end and a cut-off frame alike.
    while !reader.borrow_mut().fill_buf()?.is_empty() {
        let frame = decoder.read_frame()?;
        let mut picture =
            super::picture([height, width], (channels, false), Depth::Bits(bits as u8), |pixel, channel| {
                let luma = (stored(frame.get_y_plane(), pixel) - black) / luma_range;
                let at = pixel / width / down * width.div_ceil(across) + pixel % width / across;
                let chroma = |plane: &[u8]| (stored(plane, at) - 128.0 * step) / chroma_range;
                match channels {
                    1 => luma.clamp(0.0, 1.0),
                    _ => colour(luma, [frame.get_u_plane(), frame.get_v_plane()].map(chroma), channel),
                }
            })?;
        picture.storage.frame_rate = Some((rate.num as u32, rate.den as u32));
        if !each(picture)? {
            break;
        }
    }
    Ok(())
}

/// At full range and with all of its chroma, in 12 bits if it was read from more than 8.
pub fn write(writer: impl Write, clip: &Signal) -> Parsed<()> {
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
    let middle = 0.5 / (1.0 - (-f64::from(bits)).exp2());
    for page in Page::all(clip) {
        let mut planes = [Vec::new(), Vec::new(), Vec::new()];
        for pixel in page.samples(false).collect::<Vec<_>>().chunks_exact(clip.channels()) {
            let components = match *pixel {
                [red, green, blue] => {
                    let luma = RED * red + (1.0 - RED - BLUE) * green + BLUE * blue;
                    [luma, middle + 0.5 * (blue - luma) / (1.0 - BLUE), middle + 0.5 * (red - luma) / (1.0 - RED)]
                }
                _ => [pixel[0]; 3],
            };
            for (plane, component) in planes.iter_mut().zip(components).take(pixel.len()) {
                plane.extend(&(level(component, bits) as u16).to_le_bytes()[..usize::from(bits).div_ceil(8)]);
            }
        }
        encoder.write_frame(&y4m::Frame::new(planes.each_ref().map(|plane| &plane[..]), None))?;
    }
    Ok(())
}

struct Shared<'a, R>(&'a std::cell::RefCell<R>);

impl<R: BufRead> std::io::Read for Shared<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}
