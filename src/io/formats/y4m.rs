use std::io::BufRead;

use y4m::Colorspace;

use super::EachFrame;
use crate::io::Parsed;

/// BT.601's weights of red and blue in luma. The format has no way to name another matrix.
const RED: f64 = 0.299;
const BLUE: f64 = 0.114;

pub fn read(reader: impl BufRead, each: EachFrame<'_>) -> Parsed<()> {
    let reader = std::cell::RefCell::new(reader);
    let mut decoder = y4m::decode(Shared(&reader))?;
    let (height, width, bits) = (decoder.get_height(), decoder.get_width(), decoder.get_bit_depth());
    let (channels, down, across) = match decoder.get_colorspace() {
        Colorspace::Cmono | Colorspace::Cmono12 => (1, 1, 1),
        Colorspace::C444 | Colorspace::C444p10 | Colorspace::C444p12 => (3, 1, 1),
        Colorspace::C422 | Colorspace::C422p10 | Colorspace::C422p12 => (3, 1, 2),
        _ => (3, 2, 2),
    };
    let says = |text: &str| String::from_utf8_lossy(decoder.get_raw_params()).contains(text);
    let (step, peak) = (f64::from(1 << (bits - 8)), f64::from((1 << bits) - 1));
    let full_range = says("XCOLORRANGE=FULL") || (channels == 1 && !says("XCOLORRANGE=LIMITED"));
    let (black, luma_range, chroma_range) =
        if full_range { (0.0, peak, peak) } else { (16.0 * step, 219.0 * step, 224.0 * step) };
    let level = |plane: &[u8], at: usize| match bits {
        8 => f64::from(plane[at]),
        _ => f64::from(u16::from_le_bytes([plane[2 * at], plane[2 * at + 1]])),
    };
    // The decoder reports a clean end and a cut-off frame alike.
    while !reader.borrow_mut().fill_buf()?.is_empty() {
        let frame = decoder.read_frame()?;
        let picture = super::picture(height, width, channels, |pixel, channel| {
            let luma = (level(frame.get_y_plane(), pixel) - black) / luma_range;
            let at = pixel / width / down * width.div_ceil(across) + pixel % width / across;
            let chroma = |plane: &[u8]| (level(plane, at) - 128.0 * step) / chroma_range;
            let red = || luma + 2.0 * (1.0 - RED) * chroma(frame.get_v_plane());
            let blue = || luma + 2.0 * (1.0 - BLUE) * chroma(frame.get_u_plane());
            let value = match (channels, channel) {
                (1, _) => luma,
                (_, 0) => red(),
                (_, 1) => (luma - RED * red() - BLUE * blue()) / (1.0 - RED - BLUE),
                _ => blue(),
            };
            value.clamp(0.0, 1.0)
        })?;
        if !each(picture)? {
            break;
        }
    }
    Ok(())
}

struct Shared<'a, R>(&'a std::cell::RefCell<R>);

impl<R: BufRead> std::io::Read for Shared<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}
