//! Finds which pages form a stack, and along which axes, from the descriptions of ImageJ, OME and tifffile.

use std::io::{Read, Seek};

use dcsc_base::{Message, limits, message};
use tiff::tags::Tag;

use super::layout::{StackAxis, TiffFlavour};
use super::raw_samples::PageReader;
use crate::FormatResult;

/// MetaMorph's tag, which has one value for each plane.
const METAMORPH_PLANES: Tag = Tag::Unknown(33629);
/// The letter of an axis whose meaning is not declared.
pub const UNNAMED: char = 'Q';
/// The entries of ImageJ's description that a result keeps.
pub const IMAGEJ_FIELDS: [&str; 15] = [
    "mode",
    "unit",
    "yunit",
    "zunit",
    "tunit",
    "spacing",
    "finterval",
    "fps",
    "loop",
    "min",
    "max",
    "xorigin",
    "yorigin",
    "zorigin",
    "vunit",
];
/// The attributes of OME's `Pixels` that a result keeps.
pub const OME_FIELDS: [&str; 8] = [
    "PhysicalSizeX",
    "PhysicalSizeXUnit",
    "PhysicalSizeY",
    "PhysicalSizeYUnit",
    "PhysicalSizeZ",
    "PhysicalSizeZUnit",
    "TimeIncrement",
    "TimeIncrementUnit",
];

/// Fails for this cause, unless the axes of the pages do not matter or were given.
type Unclear<'a> = &'a dyn Fn(Message) -> FormatResult<()>;

/// Pages that belong together.
#[derive(Default)]
pub struct Series {
    pub flavour: TiffFlavour,
    /// The axes of the pages that are longer than 1, from the slowest to the fastest.
    pub axes: Vec<StackAxis>,
    /// The directory of each page. If there are more pages, they follow the samples of the only directory.
    pub directories: Vec<usize>,
    /// The axes of all samples, if the rows and columns of the pages are not Y and X.
    pub sample_axes: Option<Vec<StackAxis>>,
    /// Whether a band that is marked as alpha is known to be one more plane.
    pub alpha_is_data: bool,
    pub fields: Vec<(String, String)>,
    /// The scale and the offset from stored to measured values.
    pub calibration: Option<[f64; 2]>,
}

pub fn product(axes: &[StackAxis]) -> usize {
    axes.iter().fold(1, |count, &(_, size)| count.saturating_mul(size))
}

fn without_units(axes: impl IntoIterator<Item = StackAxis>) -> Vec<StackAxis> {
    axes.into_iter().filter(|&(_, size)| size != 1).collect()
}

impl Series {
    fn new(flavour: TiffFlavour, axes: impl IntoIterator<Item = StackAxis>, directories: &[usize]) -> Self {
        Self { flavour, axes: without_units(axes), directories: directories.to_vec(), ..Self::default() }
    }

    fn plain(directories: &[usize]) -> Self {
        Self::new(TiffFlavour::Plain, [(UNNAMED, directories.len())], directories)
    }
}

/// Groups these directories. Every directory ends up in a series.
pub fn find(
    pages: &mut PageReader<impl Read + Seek>,
    directories: &[usize],
    has_axes: bool,
) -> FormatResult<Vec<Series>> {
    // Several pages may be channels, slices or separate pictures, and only the user can say which.
    let unclear: Unclear<'_> = &|cause| match has_axes || directories.len() == 1 {
        true => Ok(()),
        false => Err(message!((cause), "; pass ", [axes = "nyx"], " to read the pages in their order").into()),
    };
    pages.go_to(0)?;
    let description = pages.tag_bytes(Tag::ImageDescription)?;
    pages.go_to(directories[0])?;
    let bands = pages.tag(Tag::SamplesPerPixel)?.unwrap_or(1).max(1) as usize;
    let metamorph_planes = pages.decoder.image_ifd().find_entry(METAMORPH_PLANES).map(|entry| entry.count() as usize);
    let text = String::from_utf8_lossy(&description);
    if text.starts_with("ImageJ=") || text.starts_with("SCIFIO=") {
        Ok(vec![imagej(&encoding_rs::mem::decode_latin1(&description), directories, bands, unclear)?])
    } else if text.contains("<OME") || text.contains(":OME ") {
        ome(text.trim_end_matches('\0'), directories, bands).map(Ok).unwrap_or_else(|| {
            unclear("the OME description is damaged or spans several files".into())?;
            Ok(vec![Series { flavour: TiffFlavour::Ome, ..Series::plain(directories) }])
        })
    } else if let (Some(planes @ 1..), [_]) = (metamorph_planes, directories) {
        Ok(vec![Series::new(TiffFlavour::ImageJ, [('Z', planes)], directories)])
    } else if text.starts_with('{') {
        shaped(pages, directories, unclear)
    } else {
        Ok(vec![Series::plain(directories)])
    }
}

fn imagej(description: &str, directories: &[usize], bands: usize, unclear: Unclear<'_>) -> FormatResult<Series> {
    let entries = || description.split(['\n', '\r', '\0']).filter_map(|line| line.split_once('='));
    let entry = |name: &str| entries().find(|(key, _)| *key == name).map(|(_, value)| value.trim());
    let size = |name: &str| entry(name).and_then(|size| size.parse().ok()).filter(|&size: &usize| size > 0);
    let order = entry("order").unwrap_or_default().to_uppercase().replace(['X', 'Y'], "");
    let mut axes =
        [('T', "frames"), ('Z', "slices"), ('C', "channels")].map(|(axis, name)| (axis, size(name).unwrap_or(1)));
    // The order names the fastest axis first.
    axes.sort_by_key(|&(axis, _)| std::cmp::Reverse(order.find(axis)));
    // ImageJ counts the bands of a deep RGB page as channels and as images.
    let declared = size("images").unwrap_or(product(&axes));
    let bands_are_channels =
        bands > 1 && size("channels") == Some(bands) && product(&axes) / bands == directories.len();
    let count = if bands_are_channels { directories.len() } else { declared };
    let mut axes = without_units(axes.into_iter().filter(|&(axis, _)| !(bands_are_channels && axis == 'C')));
    if count > directories.len() && directories.len() > 1 {
        return Err(
            format!("the file lists only {} of its {count} pages; save the stack again", directories.len()).into()
        );
    }
    let count = count.max(directories.len());
    if product(&axes) != count {
        if !axes.is_empty() {
            unclear(message!("the axes in the ImageJ description do not fit the {count} pages"))?;
        }
        axes = vec![(UNNAMED, count)];
    }
    let number = |name: &str| entry(name)?.parse::<f64>().ok().filter(|number| number.is_finite());
    // Function 0 is the straight line c0 + c1·x.
    let calibration = number("c1").zip(number("c0")).filter(|_| entry("cf") == Some("0")).map(<[f64; 2]>::from);
    if calibration.is_none() && entry("cf").is_some() {
        return Err("ImageJ's calibration is not a straight line; convert the stack to 32-bit in ImageJ".into());
    }
    let is_kept = |key: &str| IMAGEJ_FIELDS.contains(&key) && !(calibration.is_some() && ["min", "max"].contains(&key));
    let fields = entries().filter(|(key, _)| is_kept(key)).map(|(key, value)| (key.into(), value.into())).collect();
    Ok(Series { fields, calibration, ..Series::new(TiffFlavour::ImageJ, axes, directories) })
}

/// Returns `None` unless this file holds every plane of the images that have a plane in it.
fn ome(description: &str, directories: &[usize], bands: usize) -> Option<Vec<Series>> {
    use roxmltree::Node;
    let document = roxmltree::Document::parse(description).ok()?;
    let number = |node: Node<'_, '_>, name: &str| node.attribute(name)?.parse::<usize>().ok();
    let own_id = document.root_element().attribute("UUID");
    let mut is_used = vec![false; directories.len()];
    let mut all_series = Vec::new();
    for pixels in document.descendants().filter(|node| node.has_tag_name("Pixels")) {
        let children = |name: &'static str| pixels.children().filter(move |node| node.has_tag_name(name));
        let bands = children("Channel").next().and_then(|channel| number(channel, "SamplesPerPixel")).unwrap_or(bands);
        let axis = |axis: char| {
            let size = number(pixels, &format!("Size{axis}"))?;
            Some((axis, if axis == 'C' { size.div_ceil(bands.max(1)) } else { size }))
        };
        let order = pixels.attribute("DimensionOrder")?.strip_prefix("XY")?;
        let axes: Vec<StackAxis> = order.chars().rev().map(axis).collect::<Option<_>>()?;
        let is_here = |block: &Node<'_, '_>| {
            let id = block.children().find(|node| node.has_tag_name("UUID")).and_then(|node| node.text());
            id.zip(own_id).is_none_or(|(id, own_id)| id.trim() == own_id)
        };
        let blocks: Vec<_> = children("TiffData").filter(is_here).collect();
        if blocks.is_empty() && children("TiffData").next().is_some() {
            continue;
        }
        let count = Some(product(&axes)).filter(|count| (1..=directories.len()).contains(count))?;
        let mut pages = vec![None; count];
        // Without any block, the planes are the next pages in order.
        let first_free = is_used.iter().take_while(|&&is_used| is_used).count();
        let mut runs = if blocks.is_empty() { vec![(0, first_free, count)] } else { Vec::new() };
        for block in blocks {
            let first = |axis: char| number(block, &format!("First{axis}")).unwrap_or(0).min(count);
            let plane = axes.iter().fold(0, |plane: usize, &(axis, size)| plane * size + first(axis).min(size));
            let page = number(block, "IFD");
            let length = number(block, "PlaneCount").unwrap_or(if page.is_some() { 1 } else { count });
            // Thumbnails count as directories, but not as pages.
            runs.push((plane, page.map_or(Some(0), |page| directories.binary_search(&page).ok())?, length));
        }
        for (plane, page, length) in runs {
            for (slot, page) in pages.iter_mut().skip(plane).zip(page..directories.len()).take(length) {
                // Two planes in one page mean that they are in different files.
                if std::mem::replace(&mut is_used[page], true) {
                    return None;
                }
                *slot = Some(directories[page]);
            }
        }
        let field = |&name: &&str| Some((name.to_owned(), pixels.attribute(name)?.to_owned()));
        let mut fields: Vec<_> = OME_FIELDS.iter().filter_map(field).collect();
        for (index, channel) in children("Channel").enumerate() {
            let field = |name: &str| Some((format!("{name}:{index}"), channel.attribute(name)?.to_owned()));
            fields.extend(["Name", "Color"].into_iter().filter_map(field));
        }
        let pages: Vec<usize> = pages.into_iter().collect::<Option<_>>()?;
        all_series.push(Series { fields, ..Series::new(TiffFlavour::Ome, axes, &pages) });
    }
    let rest: Vec<usize> =
        directories.iter().zip(is_used).filter(|(_, is_used)| !is_used).map(|(&page, _)| page).collect();
    (!all_series.is_empty()).then_some(())?;
    all_series.extend((!rest.is_empty()).then(|| Series::plain(&rest)));
    Some(all_series)
}

#[derive(serde::Deserialize)]
struct ShapedDescription {
    shape: Vec<u64>,
    axes: Option<String>,
    #[serde(default)]
    truncated: bool,
}

/// tifffile describes each array that it appends in the first page of that array.
fn shaped(
    pages: &mut PageReader<impl Read + Seek>,
    mut rest: &[usize],
    unclear: Unclear<'_>,
) -> FormatResult<Vec<Series>> {
    let mut all_series = Vec::new();
    while let Some(&first) = rest.first() {
        pages.go_to(first)?;
        let Ok(description) = serde_json::from_str::<ShapedDescription>(&pages.tag_text(Tag::ImageDescription)?) else {
            all_series.push(Series::plain(rest));
            break;
        };
        let (width, height) = pages.dimensions()?;
        let bands = ('S', pages.tag(Tag::SamplesPerPixel)?.unwrap_or(1) as usize);
        let is_planar = pages.tag(Tag::PlanarConfiguration)? == Some(2);
        let (y, x) = (('Y', height as usize), ('X', width as usize));
        let page = without_units(if is_planar { [bands, y, x] } else { [y, x, bands] });
        let letters = description.axes.unwrap_or_default().to_uppercase();
        let has_axes = letters.chars().count() == description.shape.len()
            && ['Y', 'X'].iter().all(|&axis| letters.matches(axis).count() == 1);
        let letters = letters.chars().filter(|_| has_axes).chain(std::iter::repeat(UNNAMED));
        let declared = without_units(letters.zip(description.shape.iter().map(|&size| size as usize)));
        let (axes, tail) = declared.split_at(declared.len().saturating_sub(page.len()));
        let count = if description.truncated { 1 } else { product(axes) };
        // Other programs copy the description when they crop or split a file.
        let is_whole = limits::check_shape(&description.shape).is_ok_and(|samples| samples > 0) && count <= rest.len();
        if !is_whole || !tail.iter().map(|axis| axis.1).eq(page.iter().map(|axis| axis.1)) {
            if !axes.is_empty() {
                let shape = &description.shape;
                unclear(message!("the declared shape {shape:?} does not fit the pages"))?;
            }
            all_series.push(Series::plain(rest));
            break;
        }
        let agrees =
            |(&(given, _), &(stored, _)): (&StackAxis, &StackAxis)| given == stored || (given, stored) == ('C', 'S');
        let is_page = !has_axes || tail.iter().zip(&page).all(agrees);
        all_series.push(Series {
            sample_axes: (!is_page).then(|| declared.clone()),
            alpha_is_data: is_planar || !is_page || tail.iter().any(|&(axis, _)| axis == 'C'),
            ..Series::new(TiffFlavour::Shaped, axes.iter().copied(), &rest[..count])
        });
        rest = &rest[count..];
    }
    Ok(all_series)
}

/// Sorts the axes of a stack as its pictures are numbered: other axes, then time, then depth. Returns the index of each
/// axis. Channels come last, because they are joined into one picture.
pub fn picture_order(axes: &[StackAxis]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..axes.len()).collect();
    order.sort_by_key(|&index| "TZCSYX".find(axes[index].0));
    order
}

/// Converts a position that is counted along the axes in `order` to a position that is counted along `axes`.
pub fn stored_index(axes: &[StackAxis], order: &[usize], mut position: usize) -> usize {
    let mut index = 0;
    for &axis in order.iter().rev() {
        index += position % axes[axis].1 * product(&axes[axis + 1..]);
        position /= axes[axis].1;
    }
    index
}
