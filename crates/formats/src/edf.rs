//! Reads EDF, EDF+ and BDF. After the header come records of equal duration, each with a run of integers for every channel.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use dcsc_base::{limits, message, short_number};

use crate::{Format, FormatResult, Kind, Probe, Reader, Recording, RecordingHeader, Request, open};

pub const FORMAT: Format = Format::new(Kind::Recordings, &["edf", "bdf"], detect, Reader::Recording(read_header));

const BDF_MAGIC: &[u8] = b"\xffBIOSEMI";
/// The bytes of the general header, and of the header of each channel.
const HEADER_BYTES: usize = 256;
/// The widths of a channel's fields, up to its samples in a record. Each field is stored for all channels in turn.
const FIELD_BYTES: [usize; 9] = [16, 80, 8, 8, 8, 8, 8, 80, 8];
/// Records with longer pauses than this multiple of their total duration are not one recording.
const MAX_PAUSE_RATIO: f64 = 100.0;
/// A record's annotations begin with its time, which takes fewer bytes than this.
const MAX_ONSET_BYTES: usize = 64;

fn detect(probe: &Probe<'_>) -> bool {
    probe.has(0, BDF_MAGIC)
        || (probe.has(0, b"0       ") && probe.start.len() >= HEADER_BYTES && !probe.start[..184].contains(&b'\n'))
            && parse::<usize>(&probe.start[252..HEADER_BYTES], "").is_ok()
}

/// The standard asks for ASCII, but many files write the µ of a unit in Latin-1 or UTF-8.
fn text(field: &[u8]) -> String {
    let text = String::from_utf8(field.to_vec()).unwrap_or_else(|_| field.iter().copied().map(char::from).collect());
    text.replace(char::is_control, " ").trim().to_owned()
}

fn parse<T: FromStr>(field: &[u8], what: &str) -> FormatResult<T> {
    let text = text(field);
    let problem = |_| format!("the header gives `{text}` as {what}; check the file for damage").into();
    text.replace(',', ".").parse().map_err(problem)
}

#[derive(Clone)]
struct Channel<'a> {
    name: String,
    fields: [&'a [u8]; 9],
    /// The channel's samples in a record.
    samples: Range<usize>,
}

impl Channel<'_> {
    fn holds_annotations(&self) -> bool {
        ["EDF Annotations", "BDF Annotations"].contains(&self.name.as_str())
    }

    /// The factor and the offset that turn the integers into physical values.
    fn calibration(&self) -> FormatResult<[f64; 2]> {
        let name = &self.name;
        let limit = |field: usize| parse::<f64>(self.fields[field], &format!("a limit of the channel `{name}`"));
        let (low, high, min, max) = (limit(3)?, limit(4)?, limit(5)?, limit(6)?);
        let factor = (high - low) / (max - min);
        if !factor.is_normal() {
            return Err(message!("the channel `{name}` has an empty range; choose other channels with ", [key]).into());
        }
        Ok([factor, low - factor * min])
    }
}

struct Edf {
    path: PathBuf,
    header: RecordingHeader,
    records: Records,
    /// Where each chosen channel starts in a record, and its calibration.
    channels: Vec<(usize, [f64; 2])>,
    /// The samples of one chosen channel in a record.
    run: usize,
    /// The position of each record's first sample. It is empty if the records follow each other without a pause.
    starts: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Records {
    /// The byte at which the first record begins.
    offset: usize,
    count: usize,
    /// The samples of all channels in one record.
    samples: usize,
    sample_bytes: usize,
}

impl Records {
    fn place(self, record: usize, sample: usize) -> SeekFrom {
        SeekFrom::Start((self.offset + (record * self.samples + sample) * self.sample_bytes) as u64)
    }
}

fn read_header(path: &Path, request: Request<'_>) -> FormatResult<Box<dyn Recording>> {
    let mut file = open(path)?;
    let mut read = |bytes: usize| {
        let mut block = vec![0; bytes];
        file.read_exact(&mut block).map(|()| block).or(Err("the file is truncated inside its header"))
    };
    let general = read(HEADER_BYTES)?;
    let count: usize = parse(&general[252..], "the number of channels")?;
    let fields = read(count * HEADER_BYTES)?;
    let all = list_channels(&fields, count)?;
    let duration: f64 = parse(&general[244..252], "the duration of a record")?;
    let is_bdf = general.starts_with(BDF_MAGIC);
    let chosen = choose(&all, is_bdf, request)?;
    if !(duration.is_normal() && duration > 0.0) {
        return Err(format!("the header gives records of {duration} seconds; check the file for damage").into());
    }
    let run = common_run(&chosen, duration)?;
    let sample_rate = run as f64 / duration;

    let (offset, sample_bytes) = ((count + 1) * HEADER_BYTES, if is_bdf { 3 } else { 2 });
    let samples = all.last().map_or(0, |channel| channel.samples.end);
    let present = (path.metadata()?.len() as usize).saturating_sub(offset) / (samples * sample_bytes);
    // A recorder writes −1 until it has finished.
    let declared: i64 = parse(&general[236..244], "the number of records")?;
    if present == 0 || declared > present as i64 {
        return Err(format!("the file is truncated: {present} of {} records are left", declared.max(1)).into());
    } else if (0..present as i64).contains(&declared) {
        (request.warn)(message!("the header declares {declared} records, but all {present} in the file are read"));
    }
    let records = Records { offset, count: present, samples, sample_bytes };
    let starts = match matches!(&general[192..197], b"EDF+D" | b"BDF+D") {
        true => record_starts(path, records, &all, run, sample_rate)?,
        false => Vec::new(),
    };
    let length = starts.last().map_or(present * run, |last| last + run);
    let pauses = starts.windows(2).filter(|pair| pair[1] > pair[0] + run).count();
    if pauses > 0 {
        (request.note)(message!("the recording has {pauses} pause(s), which are read as missing samples"));
    }
    limits::check_channels(chosen.len())?;
    let header = RecordingHeader {
        length,
        sample_rate,
        names: chosen.iter().map(|channel| channel.name.clone()).collect(),
        units: chosen.iter().map(|channel| text(channel.fields[2])).collect(),
        has_gaps: pauses > 0,
    };
    let channels = chosen.iter().map(|channel| Ok((channel.samples.start, channel.calibration()?)));
    let channels = channels.collect::<FormatResult<_>>()?;
    Ok(Box::new(Edf { path: path.to_owned(), header, records, channels, run, starts }))
}

fn list_channels(header: &[u8], count: usize) -> FormatResult<Vec<Channel<'_>>> {
    let mut end = 0;
    let channel = |index: usize| {
        let fields: [&[u8]; 9] = std::array::from_fn(|field| {
            let before: usize = FIELD_BYTES[..field].iter().sum();
            &header[before * count + index * FIELD_BYTES[field]..][..FIELD_BYTES[field]]
        });
        let (name, start) = (text(fields[0]), end);
        end += parse::<usize>(fields[8], &format!("the samples of the channel `{name}`"))?;
        Ok(Channel { name, fields, samples: start..end })
    };
    (0..count).map(channel).collect()
}

fn names<'a>(channels: impl IntoIterator<Item = &'a Channel<'a>>) -> String {
    Vec::from_iter(channels.into_iter().map(|channel| channel.name.as_str())).join(",")
}

/// The channels that the key lists by name or by number, or else all that hold measurements.
fn choose<'a>(all: &[Channel<'a>], is_bdf: bool, request: Request<'_>) -> FormatResult<Vec<Channel<'a>>> {
    let mut signals = all.to_vec();
    signals.retain(|channel| !channel.holds_annotations() && !channel.samples.is_empty());
    if signals.is_empty() {
        return Err("the file holds no samples, only annotations; pass the recording that they belong to".into());
    }
    let Some(wanted) = request.key.name else {
        // BioSemi's status channel holds the bits of triggers, and no measurement.
        let status = signals.iter().position(|channel| is_bdf && channel.name == "Status");
        if let Some(status) = status.filter(|_| signals.len() > 1) {
            signals.remove(status);
            (request.note)(message!("the trigger channel `Status` is left out, unless ", [key], " names it"));
        }
        return Ok(signals);
    };
    let find = |name: &str| -> FormatResult<Channel<'a>> {
        match Vec::from_iter(signals.iter().filter(|channel| channel.name == name))[..] {
            [only] => Ok(only.clone()),
            [_, ..] => Err(message!("several channels are named `{name}`; give ", [key], " their numbers").into()),
            [] => {
                name.parse::<usize>().ok().and_then(|number| signals.get(number.checked_sub(1)?)).cloned().ok_or_else(
                    || {
                        let choices = format!(" numbers from 1 to {}, or any of {}", signals.len(), names(&signals));
                        message!("the file has no channel `{name}`; give ", [key], (choices)).into()
                    },
                )
            }
        }
    };
    find(wanted).map(|channel| vec![channel]).or_else(|_| wanted.split(',').map(str::trim).map(find).collect())
}

/// The samples that each of these channels has in a record. Fails if their rates differ.
fn common_run(channels: &[Channel<'_>], duration: f64) -> FormatResult<usize> {
    let mut sorted = channels.to_vec();
    sorted.sort_by_key(|channel| std::cmp::Reverse(channel.samples.len()));
    let groups: Vec<_> = sorted.chunk_by(|a, b| a.samples.len() == b.samples.len()).collect();
    if groups.len() == 1 {
        return Ok(sorted[0].samples.len());
    }
    let describe = |group: &&[Channel<'_>]| {
        format!("{} at {} Hz", names(*group), short_number(group[0].samples.len() as f64 / duration))
    };
    Err(message!(
        "the channels have different sample rates (",
        (Vec::from_iter(groups.iter().map(describe)).join("; ")),
        "); choose channels of one rate, as in ",
        [key = names(groups[0])]
    )
    .into())
}

/// Where the records of a discontinuous file start, in samples from the first. The first annotation of each gives its time.
fn record_starts(
    path: &Path,
    records: Records,
    all: &[Channel<'_>],
    run: usize,
    rate: f64,
) -> FormatResult<Vec<usize>> {
    let annotations = all.iter().find(|channel| channel.holds_annotations());
    let annotations =
        annotations.ok_or("the file is discontinuous, but has no annotations that give its records' times")?;
    let mut file = open(path)?.into_inner();
    let mut bytes = vec![0; (annotations.samples.len() * records.sample_bytes).min(MAX_ONSET_BYTES)];
    let mut starts: Vec<usize> = Vec::new();
    let mut first = None;
    for record in 0..records.count {
        file.seek(records.place(record, annotations.samples.start))?;
        file.read_exact(&mut bytes)?;
        let onset = text(bytes.split(|byte| [0x14, 0x15].contains(byte)).next().unwrap_or_default()).parse::<f64>();
        let onset = onset.ok().filter(|onset| onset.is_finite());
        let onset = onset.ok_or_else(|| format!("record {} has no time; check the file for damage", record + 1))?;
        let start = ((onset - *first.get_or_insert(onset)) * rate).round();
        if starts.last().is_some_and(|last| start < (last + run) as f64) {
            return Err(format!("record {} overlaps the one before it; check the file for damage", record + 1).into());
        } else if start > (1.0 + MAX_PAUSE_RATIO) * (records.count * run) as f64 {
            return Err(
                "the file is discontinuous, and its pauses are far longer than its records; save its parts separately"
                    .into(),
            );
        }
        starts.push(start as usize);
    }
    Ok(starts)
}

impl Recording for Edf {
    fn header(&self) -> &RecordingHeader {
        &self.header
    }

    fn read(&self, positions: Range<usize>) -> FormatResult<Vec<f64>> {
        let Self { records, run, .. } = *self;
        let mut samples = vec![f64::NAN; self.channels.len() * positions.len()];
        let start_of = |record: usize| self.starts.get(record).copied().unwrap_or(record * run);
        let first = match self.starts.is_empty() {
            true => positions.start / run,
            false => self.starts.partition_point(|start| start + run <= positions.start),
        };
        let mut file = open(&self.path)?.into_inner();
        let mut bytes = Vec::new();
        for record in (first..records.count).take_while(|&record| start_of(record) < positions.end) {
            let start = start_of(record);
            let kept = start.max(positions.start)..(start + run).min(positions.end);
            bytes.resize(kept.len() * records.sample_bytes, 0);
            for (channel, &(place, [factor, offset])) in self.channels.iter().enumerate() {
                file.seek(records.place(record, place + kept.start - start))?;
                file.read_exact(&mut bytes)?;
                let target = &mut samples[channel * positions.len() + kept.start - positions.start..];
                for (sample, stored) in target.iter_mut().zip(bytes.chunks_exact(records.sample_bytes)) {
                    // Only the last byte has a sign.
                    let (high, low) = (stored[stored.len() - 1] as i8, &stored[..stored.len() - 1]);
                    let integer = low.iter().rfold(i32::from(high), |sum, &byte| sum << 8 | i32::from(byte));
                    *sample = offset + factor * f64::from(integer);
                }
            }
        }
        Ok(samples)
    }
}
