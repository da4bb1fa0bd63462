//! Lays out the pages of a result as the input's pages were, and describes them in the input's flavour.

use dcsc_base::{Depth, Signal};

use super::layout::{StackAxis, TiffFlavour, TiffLayout};
use super::series::{IMAGEJ_FIELDS, OME_FIELDS, UNNAMED, picture_order, product};

/// The layout of a file that holds these signals, which may be resized or only a part of the input.
pub fn output_layout(signals: &[Signal]) -> TiffLayout {
    let first = &signals[0];
    let [frames, height, width] = first.shape.extents();
    let channels = first.channels();
    let form = |signal: &Signal| (signal.shape, signal.channels(), signal.storage.depth, signal.alpha.is_some());
    let is_alike = |signal: &Signal| form(signal) == form(first) && signal.storage.tags == first.storage.tags;
    let Some(input) = first.storage.tags.as_ref().filter(|_| signals.iter().all(is_alike)).and_then(TiffLayout::of)
    else {
        return TiffLayout::default();
    };
    let mut layout = input.clone();
    layout.size = [height, width];
    if input.bands == 0 || !channels.is_multiple_of(input.bands) {
        layout.bands = channels;
    }
    // ImageJ shows only 8-bit RGB as one page.
    if layout.flavour == TiffFlavour::ImageJ
        && layout.bands > 1
        && (layout.bands, first.storage.depth) != (3, Depth::Bits(8))
    {
        layout.bands = 1;
        layout.fields.retain(|(key, _)| key != "mode");
        layout.fields.push(("mode".into(), "composite".into()));
    }
    layout.axes =
        output_axes(&input.axes, signals.len(), (first.shape.axes() == 3).then_some(frames), channels / layout.bands);
    match layout.flavour {
        TiffFlavour::Plain if product(&layout.axes) > signals.len() * frames => layout.flavour = TiffFlavour::Shaped,
        TiffFlavour::ImageJ | TiffFlavour::Ome => name_as_hyperstack(&mut layout),
        _ => {}
    }
    rescale_pixels(&mut layout, input.size);
    layout
}

/// The input's axes, with the lengths of the result.
fn output_axes(input: &[StackAxis], examples: usize, frames: Option<usize>, channel_pages: usize) -> Vec<StackAxis> {
    let mut axes = input.to_vec();
    let (channel_axes, mut others): (Vec<usize>, Vec<usize>) =
        picture_order(&axes).into_iter().partition(|&index| "CS".contains(axes[index].0));
    let frame_axis = frames.and_then(|_| others.pop());
    let groups = [(channel_axes, 'C', channel_pages), (frame_axis.into_iter().collect(), 'Z', frames.unwrap_or(1))];
    let mut missing = Vec::new();
    for (group, name, length) in groups.into_iter().chain([(others, UNNAMED, examples)]) {
        if product(&group.iter().map(|&index| axes[index]).collect::<Vec<_>>()) != length {
            group.iter().for_each(|&index| axes[index].1 = 1);
            match group.last() {
                Some(&index) => axes[index].1 = length,
                None => missing.insert(0, (name, length)),
            }
        }
    }
    missing.into_iter().chain(axes).filter(|&(_, length)| length > 1).collect()
}

/// ImageJ and OME know only T, Z and C, and ImageJ only in this order.
fn name_as_hyperstack(layout: &mut TiffLayout) {
    let order = picture_order(&layout.axes);
    let others: Vec<usize> = order.iter().copied().filter(|&index| layout.axes[index].0 != 'C').collect();
    let letters: String = others.iter().map(|&index| layout.axes[index].0).collect();
    if others.len() > 2 || order.len() > others.len() + 1 {
        layout.flavour = TiffFlavour::Shaped;
    } else if letters != "T" {
        others.iter().rev().zip(['Z', 'T']).for_each(|(&index, axis)| layout.axes[index].0 = axis);
    }
    if layout.flavour == TiffFlavour::ImageJ {
        layout.axes = order.iter().map(|&index| layout.axes[index]).collect();
    }
}

/// Keeps the field of view when the pictures were resized.
fn rescale_pixels(layout: &mut TiffLayout, input_size: [usize; 2]) {
    for (axis, field) in ["PhysicalSizeY", "PhysicalSizeX"].into_iter().enumerate() {
        let zoom = layout.size[axis] as f64 / input_size[axis].max(1) as f64;
        if zoom == 1.0 {
            continue;
        }
        if let Some((pixels, units)) = layout.resolution.as_mut().map(|resolution| &mut resolution[axis]) {
            let resolution = zoom * f64::from(*pixels) / f64::from(*units);
            *units = (f64::from(u32::MAX) / resolution).clamp(1.0, 1e6) as u32;
            *pixels = (resolution * f64::from(*units)).round() as u32;
        }
        for (_, size) in layout.fields.iter_mut().filter(|(key, _)| key == field) {
            *size = size.parse::<f64>().map_or(size.clone(), |size| (size / zoom).to_string());
        }
    }
}

/// The description of the first page. `bands` counts any alpha, and `sample_type` is OME's name for the samples. The
/// fields may come from a file of codes, so only known keys are written, and their values are escaped.
pub fn describe(layout: &TiffLayout, bands: usize, sample_type: &str) -> Option<String> {
    let length = |wanted: char| layout.axes.iter().find(|(axis, _)| *axis == wanted).map_or(1, |axis| axis.1);
    let fields = |keys: &'static [&str]| layout.fields.iter().filter(move |(key, _)| keys.contains(&key.as_str()));
    let [height, width] = layout.size;
    match layout.flavour {
        TiffFlavour::Plain => None,
        TiffFlavour::ImageJ => {
            let mut text = format!("ImageJ=1.11a\nimages={}\n", product(&layout.axes));
            for (axis, key) in [('C', "channels"), ('Z', "slices"), ('T', "frames")] {
                text.extend((length(axis) > 1).then(|| format!("{key}={}\n", length(axis))));
            }
            text.extend((layout.axes.len() > 1).then_some("hyperstack=true\n"));
            // ImageJ reads its description as Java properties.
            let escape = |letter: char| format!("\\u{:04X}", u32::from(letter));
            text.extend(fields(&IMAGEJ_FIELDS).map(|(key, value)| format!("{key}={}\n", escaped(value, "", escape))));
            Some(text)
        }
        TiffFlavour::Ome => {
            let attribute = |key: &str, value: &str| {
                let escape = |letter: char| format!("&#{};", u32::from(letter.max(' ')));
                format!(" {key}=\"{}\"", escaped(value, "<>&\"", escape))
            };
            let channel = |index: usize| {
                let named = |key: &&str| layout.fields.iter().find(|(other, _)| *other == format!("{key}:{index}"));
                let attributes: String =
                    ["Name", "Color"].iter().filter_map(|key| Some(attribute(key, &named(key)?.1))).collect();
                format!("<Channel ID=\"Channel:0:{index}\" SamplesPerPixel=\"{bands}\"{attributes}/>")
            };
            let mut order: String = layout.axes.iter().rev().map(|axis| axis.0).collect();
            order.extend("CZT".chars().filter(|&axis| length(axis) == 1));
            Some(format!(
                "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
                 <OME xmlns=\"http://www.openmicroscopy.org/Schemas/OME/2016-06\"><Image ID=\"Image:0\">\
                 <Pixels ID=\"Pixels:0\" DimensionOrder=\"XY{order}\" Type=\"{sample_type}\" SizeX=\"{width}\" \
                 SizeY=\"{height}\" SizeC=\"{}\" SizeZ=\"{}\" SizeT=\"{}\" Interleaved=\"{}\"{}>{}\
                 <TiffData IFD=\"0\" PlaneCount=\"{}\"/></Pixels></Image></OME>",
                length('C') * bands,
                length('Z'),
                length('T'),
                bands > 1 && !layout.is_planar,
                fields(&OME_FIELDS).map(|(key, value)| attribute(key, value)).collect::<String>(),
                (0..length('C')).map(channel).collect::<String>(),
                product(&layout.axes),
            ))
        }
        TiffFlavour::Shaped => {
            let mut axes = [&layout.axes[..], &[('Y', height), ('X', width)]].concat();
            if bands > 1 {
                axes.insert(if layout.is_planar { layout.axes.len() } else { axes.len() }, ('S', bands));
            }
            let shape: Vec<usize> = axes.iter().map(|axis| axis.1).collect();
            let letters: String =
                axes.iter().map(|&(axis, _)| if axis.is_ascii_alphabetic() { axis } else { UNNAMED }).collect();
            Some(format!("{{\"shape\": {shape:?}, \"axes\": \"{letters}\"}}"))
        }
    }
}

/// Escapes the `special` letters, and all that are not printable ASCII.
fn escaped(text: &str, special: &str, escape: impl Fn(char) -> String) -> String {
    let is_plain = |letter: char| (' '..='~').contains(&letter) && !special.contains(letter);
    text.chars().map(|letter| if is_plain(letter) { letter.to_string() } else { escape(letter) }).collect()
}
