//! Reads TIFF files, and groups their pages into pictures and clips.

mod colours;
mod description;
mod layout;
mod metadata;
mod raw_samples;
mod series;
mod spacing;
mod volumetric;
mod write;

use std::collections::HashMap;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use dcsc_base::{Details, Message, Shape, Signal, Tags, limits, message};
use tiff::decoder::Decoder;
use tiff::tags::{IfdPointer, Tag};

pub use self::spacing::spacing;

use self::layout::{StackAxis, TiffFlavour, TiffLayout};
use self::metadata::Meaning;
use self::raw_samples::PageReader;
use self::series::{Series, UNNAMED, picture_order, product, stored_index};
use crate::common::{NOT_A_PICTURE, OutputFrame};
use crate::{Format, FormatResult, Kind, NO_DATA_WARNING, Reader, Request, Stack, Writer, open};

pub const FORMAT: Format = Format {
    writer: Some(Writer {
        holds_floats: true,
        holds_alpha: true,
        ..Writer::new(check, |file, output| write::write(file, output.signals))
    }),
    comment: Some(|path| Decoder::new(open(path).ok()?).ok()?.get_tag_ascii_string(Tag::Software).ok()),
    ..Format::new(
        Kind::Pictures,
        &["tif", "tiff"],
        |probe| matches!(probe.start[..], [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..]),
        Reader::Stack(|path, request| Ok(Box::new(TiffStack::open(open(path)?, request)?))),
    )
};

const DNG_VERSION: Tag = Tag::Unknown(50706);
const RAW_MESSAGE: &str = "the camera raw format is not supported; convert the file to TIFF or PNG";
/// The bits of `NewSubfileType`.
const IS_THUMBNAIL: u32 = 1;
const IS_MASK: u32 = 4;
/// A stack with only channels, and more than this many, is more likely a sequence that was saved without axes.
const MAX_LIKELY_CHANNELS: usize = 8;

fn check(signals: &[Signal]) -> Option<Message> {
    signals.iter().any(|signal| signal.shape.axes() == 1).then(|| NOT_A_PICTURE.into())
}

/// A TIFF whose pictures can be read in any order. A picture is one page, or the pages that hold its channels.
struct TiffStack<'a, R: Read + Seek> {
    pages: PageReader<R>,
    file_bytes: u64,
    /// Each series, with the numbers of its pictures.
    series: Vec<(Range<usize>, Series)>,
    /// The directory of the mask of each directory that has one.
    masks: HashMap<usize, usize>,
    current: Option<OpenSeries>,
    request: Request<'a>,
}

/// What all pictures of one series share.
struct OpenSeries {
    index: usize,
    meaning: Meaning,
    layout: TiffLayout,
    tags: Tags,
    details: Option<Arc<Details>>,
    /// The distance in bytes between pages that have no directory, or 0.
    page_bytes: u64,
    /// All samples of a series with `sample_axes`, in the order of the file.
    samples: Option<Signal>,
}

impl Series {
    /// The axes along which the pictures and their channels run.
    fn picture_axes(&self) -> Vec<StackAxis> {
        let axes = self.sample_axes.as_ref().unwrap_or(&self.axes);
        axes.iter().copied().filter(|(axis, _)| !"YX".contains(*axis)).collect()
    }

    /// The number of pages in one picture, and the lengths of the other axes in the order of the pictures.
    fn channels_and_lengths(&self) -> (usize, Vec<usize>) {
        let axes = self.picture_axes();
        let (channels, others): (Vec<_>, Vec<_>) =
            picture_order(&axes).into_iter().map(|index| axes[index]).partition(|(axis, _)| "CS".contains(*axis));
        (product(&channels), others.into_iter().map(|(_, length)| length).collect())
    }

    /// Lets the request overrule the labels, which many programs write without being told the axes.
    fn relabel(&mut self, request: Request<'_>) {
        let given = request.axes.unwrap_or_default().to_uppercase().replace('N', "Q");
        let given = given.strip_suffix("YX").filter(|given| given.chars().all(|axis| "QTZC".contains(axis)));
        let is_composite = self.fields.iter().any(|(key, value)| key == "mode" && value == "composite");
        match (given.filter(|given| given.len() == self.axes.len()), &mut self.axes[..]) {
            _ if self.sample_axes.is_some() => {}
            (Some(given), axes) => axes.iter_mut().zip(given.chars()).for_each(|((axis, _), given)| *axis = given),
            (None, [(axis @ 'C', count)]) if !is_composite && self.flavour != TiffFlavour::Shaped => {
                if request.is_clip {
                    *axis = UNNAMED;
                } else if *count > MAX_LIKELY_CHANNELS {
                    (request.warn)(message!(
                        "the {count} pages are labelled as channels; pass ",
                        [axes = "nyx"],
                        " if they are separate pictures, or ",
                        [video],
                        " if they are frames"
                    ));
                }
            }
            _ => {}
        }
    }
}

impl<'a, R: Read + Seek> TiffStack<'a, R> {
    fn open(mut reader: R, request: Request<'a>) -> FormatResult<Self> {
        let file_bytes = reader.seek(SeekFrom::End(0))?;
        reader.rewind()?;
        let mut pages = PageReader::new(reader)?;
        if pages.decoder.image_ifd().find_entry(DNG_VERSION).is_some() {
            return Err(RAW_MESSAGE.into());
        }
        let (directories, masks) = list_pages(&mut pages)?;
        let mut all_series = Vec::new();
        let mut first = 0;
        for mut series in series::find(&mut pages, &directories, request.axes.is_some())? {
            series.relabel(request);
            series.alpha_is_data &= !request.alpha_is_mask;
            limits::check_shape(&series.axes.iter().map(|&(_, length)| length as u64).collect::<Vec<_>>())?;
            let (channels, lengths) = series.channels_and_lengths();
            limits::check_channels(channels)?;
            let end = first + lengths.iter().product::<usize>();
            all_series.push((std::mem::replace(&mut first, end)..end, series));
        }
        Ok(Self { pages, file_bytes, series: all_series, masks, current: None, request })
    }

    fn open_series(&mut self, index: usize) -> FormatResult<OpenSeries> {
        let series = &self.series[index].1;
        self.pages.go_to(series.directories[0])?;
        let (meaning, layout) = metadata::read(&mut self.pages, series)?;
        let details = metadata::details(&mut self.pages, &layout)?;
        let count = product(&series.axes);
        let stored = self.pages.contiguous_samples()?;
        let page_bytes = stored.as_ref().map_or(0, |stored| stored.end - stored.start);
        let room = stored.map_or(1, |stored| self.file_bytes.saturating_sub(stored.start) / page_bytes);
        let follows_first = count > series.directories.len();
        if follows_first && room < count as u64 {
            return Err(format!("the file is truncated: it holds only {room} of its {count} pages").into());
        } else if count == 1 && room > 1 && self.request.axes.is_none() && self.has_unlisted_pages(page_bytes)? {
            let fix = message!("save it again, or pass ", [axes = "yx"], " to read only the first");
            return Err(message!("the file has room for more planes than it declares; ", (fix)).into());
        }
        let series = &self.series[index].1;
        let layout = TiffLayout { axes: series.picture_axes(), ..layout };
        let mut open = OpenSeries {
            index,
            meaning,
            details: (details != Details::default()).then(|| details.into()),
            tags: layout.to_tags(),
            layout,
            page_bytes: page_bytes * u64::from(follows_first),
            samples: None,
        };
        if let Some(axes) = &series.sample_axes {
            limits::check_reading(16 * limits::check_values(&[product(axes) as u64])?, self.request.max_memory)?;
            let mut all = open.read_page(&mut self.pages, &self.masks, series, 0)?.with_samples(Vec::new());
            for page in 0..count {
                let page = open.read_page(&mut self.pages, &self.masks, series, page)?;
                match open.layout.is_planar {
                    true => all.samples.extend(&page.samples),
                    false => all.samples.extend(OutputFrame { signal: &page, frame: 0 }.samples(false)),
                }
            }
            if all.samples.len() != product(axes) {
                return Err("the pages do not fit the declared shape".into());
            }
            open.samples = Some(all);
        }
        Ok(open)
    }

    /// Whether the file's only directory leaves another page's worth of bytes unexplained.
    fn has_unlisted_pages(&mut self, page_bytes: u64) -> FormatResult<bool> {
        const DIRECTORY_BYTES: u64 = 1024;
        let is_only =
            self.series.len() == 1 && self.series[0].1.directories == [0] && !self.pages.decoder.more_images();
        let tags = self.pages.decoder.image_ifd();
        let tag_bytes = tags.directory().iter().fold(0u64, |sum, (_, entry)| sum.saturating_add(entry.count()));
        let needed = tag_bytes.saturating_mul(2).saturating_add(2 * page_bytes + DIRECTORY_BYTES);
        Ok(is_only && tags.find_entry(Tag::SubIfd).is_none() && self.file_bytes > needed)
    }
}

impl<R: Read + Seek> Stack for TiffStack<'_, R> {
    fn picture_count(&self) -> usize {
        self.series.last().map_or(0, |(pictures, _)| pictures.end)
    }

    fn is_volume(&self) -> bool {
        let has_depth =
            |(_, series): &(_, Series)| series.picture_axes().iter().any(|&(axis, size)| axis == 'Z' && size > 1);
        self.request.wants_volumes && self.series.iter().any(has_depth)
    }

    /// A clip runs along depth, or else along time. Pictures that were appended
    /// to the file one by one form one clip too.
    fn clips(&self) -> Box<dyn Iterator<Item = Range<usize>>> {
        let runs = self.series.chunk_by(|(one, _), (next, _)| one.len() == 1 && next.len() == 1).map(|run| {
            let pictures = run[0].0.start..run[run.len() - 1].0.end;
            (run[0].1.channels_and_lengths().1.last().copied().unwrap_or(pictures.len()), pictures)
        });
        let runs: Vec<_> = runs.collect();
        Box::new(
            runs.into_iter()
                .flat_map(|(length, pictures)| pictures.step_by(length).map(move |first| first..first + length)),
        )
    }

    fn picture(&mut self, number: usize) -> FormatResult<Signal> {
        let index = self.series.partition_point(|(pictures, _)| pictures.end <= number);
        let mut open = match self.current.take() {
            Some(open) if open.index == index => open,
            _ => self.open_series(index)?,
        };
        let (pictures, series) = &self.series[index];
        let number = number - pictures.start;
        let (channels, _) = series.channels_and_lengths();
        let mut picture = match series.sample_axes.as_ref().zip(open.samples.as_ref()) {
            Some((axes, all)) => {
                let length = |wanted: char| axes.iter().find(|(axis, _)| *axis == wanted).map_or(1, |axis| axis.1);
                let shape = Shape::new(&[length('Y'), length('X')]).ok_or("the picture has no pixels")?;
                let (count, order) = (channels * shape.volume(), picture_order(axes));
                let samples = (0..count).map(|at| all.samples[stored_index(axes, &order, number * count + at)]);
                Signal { shape, ..all.with_samples(samples.collect()) }
            }
            None => {
                let order = picture_order(&series.axes);
                let page = |channel| stored_index(&series.axes, &order, number * channels + channel);
                let mut read = |channel| open.read_page(&mut self.pages, &self.masks, series, page(channel));
                let mut picture = read(0)?;
                for channel in 1..channels {
                    let page = read(channel)?;
                    if (page.shape, page.samples.len() * channel) != (picture.shape, picture.samples.len()) {
                        return Err("the channels of a picture differ in size".into());
                    }
                    limits::check_channels(page.channels() * channels)?;
                    picture.samples.extend(page.samples);
                }
                picture
            }
        };
        if open.meaning.no_data.is_some() || !self.masks.is_empty() {
            picture.mask_nan();
            picture.mask.iter().for_each(|_| (self.request.warn)(NO_DATA_WARNING.into()));
        }
        let is_varied = |alpha: &Vec<f64>| alpha.iter().any(|&opacity| opacity != alpha[0]);
        if !self.request.alpha_is_mask && picture.alpha.as_ref().is_some_and(is_varied) {
            (self.request.warn)(message!(
                "one plane is marked as alpha, and is not read as a channel; ",
                [mask = "alpha"],
                " uses it as a mask"
            ));
        }
        let [_, height, width] = picture.shape.extents();
        let bands = picture.channels() / channels;
        if (open.layout.size, open.layout.bands) != ([height, width], bands) {
            (open.layout.size, open.layout.bands) = ([height, width], bands);
            open.tags = open.layout.to_tags();
        }
        picture.storage.tags = Some(open.tags.clone());
        picture.storage.details.clone_from(&open.details);
        self.current = Some(open);
        Ok(picture)
    }
}

impl OpenSeries {
    fn read_page(
        &self,
        pages: &mut PageReader<impl Read + Seek>,
        masks: &HashMap<usize, usize>,
        series: &Series,
        page: usize,
    ) -> FormatResult<Signal> {
        let directory = series.directories[if self.page_bytes > 0 { 0 } else { page }];
        pages.go_to(directory)?;
        let mut picture = colours::read_page(pages, page as u64 * self.page_bytes, &self.meaning)?;
        if let Some(&mask) = masks.get(&directory) {
            pages.go_to(mask)?;
            let mask = colours::read_page(pages, 0, &Meaning::default())?;
            if mask.shape != picture.shape {
                return Err("a transparency mask has another size than its page; save the file without it".into());
            }
            let hidden =
                picture.samples.iter_mut().zip(mask.samples.iter().cycle()).filter(|(_, shown)| **shown == 0.0);
            hidden.for_each(|(sample, _)| *sample = f64::NAN);
        }
        Ok(picture)
    }
}

/// The directories that hold pictures at their full size, and those of their transparency masks.
fn list_pages(pages: &mut PageReader<impl Read + Seek>) -> FormatResult<(Vec<usize>, HashMap<usize, usize>)> {
    let (mut directories, mut masks) = (Vec::new(), HashMap::new());
    for directory in 0.. {
        match pages.tag(Tag::NewSubfileType)?.unwrap_or(0) & (IS_THUMBNAIL | IS_MASK) {
            0 => directories.push(directory),
            IS_MASK => masks.extend(directories.last().map(|&page| (page, directory))),
            _ => {}
        }
        let child =
            pages.decoder.find_tag(Tag::SubIfd).ok().flatten().and_then(|children| children.into_ifd_vec().ok());
        if child.and_then(|children| is_full_size(pages, *children.first()?)) == Some(true) {
            return Err("some planes lie in subdirectories (SubIFDs); save each plane as a page".into());
        }
        if !pages.advance()? {
            break;
        }
    }
    if directories.is_empty() {
        return Err("the file holds only a thumbnail and may be camera raw; convert it to TIFF or PNG".into());
    }
    Ok((directories, masks))
}

fn is_full_size(pages: &mut PageReader<impl Read + Seek>, directory: IfdPointer) -> Option<bool> {
    let directory = pages.decoder.read_directory(directory).ok()?;
    let kind = pages.decoder.read_directory_tags(&directory).find_tag_unsigned::<u32>(Tag::NewSubfileType).ok()?;
    Some(kind.unwrap_or(0) & IS_THUMBNAIL == 0)
}
