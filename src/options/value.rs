//! The types that a declared option can have, and their conversion from what a user gave.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use dcsc_base::{Array, Error, Precision, Result, Shape, message};
use dcsc_core::model::{Band, Boundary, Coder, Codes, Dictionary, L1Weights, MAX_FILTERS, Preprocessing, Schedule};
use dcsc_formats::{Decimal, Spacing};
use serde::Serialize;

use super::MaskSource;
use crate::Start;

/// Tells a front end which values an option accepts, and in which [`Value`] to pass them on.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", content = "choices", rename_all = "snake_case")]
pub enum ValueKind {
    #[default]
    Text,
    /// The text "on" or "off".
    Switch,
    Number,
    /// A whole number, 0 or more.
    Integer,
    /// Lists, with commas between their items.
    Numbers,
    Integers,
    Choice(Vec<&'static str>),
    /// An index or a name.
    Adapter,
    /// A shape such as `8x12`.
    Size,
    /// A shape, or a list such as `8:16,12:32`.
    Sizes,
    /// A number of bytes such as `2G`.
    Bytes,
    /// A range such as `0:10`.
    Frames,
    /// A range of seconds or hertz, such as `1.5:60`, of which either end may be left out.
    Stretch,
    Path,
    /// The text "alpha" or "nan", a path, or an array.
    Mask,
    Array,
    Dictionary,
    /// The text "random" or "patches", or a dictionary.
    Start,
    Codes,
}

/// What a user gave for an option. The front end has read any dictionary, codes or array.
#[derive(Debug, Clone)]
pub enum Value {
    Text(String),
    Path(PathBuf),
    /// An array, with the name by which messages refer to it, and the pixel size that its file declares.
    Array(String, Array, Spacing),
    Dictionary(Box<Dictionary>),
    Codes(Arc<Codes>),
}

pub trait OptionValue: Sized {
    fn kind() -> ValueKind;

    fn parse(_: &str) -> Result<Self> {
        Err(wrong_type())
    }

    fn from_value(value: &Value) -> Result<Self> {
        if let Value::Text(text) = value { Self::parse(text) } else { Err(wrong_type()) }
    }

    /// The text of a default, of a number with a range, or for a checkpoint. `None` if the option is not set.
    fn to_text(&self) -> Option<String> {
        None
    }
}

fn wrong_type() -> Error {
    Error::Usage("an option has a value of the wrong type".into())
}

impl<T: OptionValue> OptionValue for Option<T> {
    fn kind() -> ValueKind {
        T::kind()
    }

    fn parse(text: &str) -> Result<Self> {
        T::parse(text).map(Some)
    }

    fn from_value(value: &Value) -> Result<Self> {
        T::from_value(value).map(Some)
    }

    fn to_text(&self) -> Option<String> {
        self.as_ref().and_then(T::to_text)
    }
}

impl<T: OptionValue> OptionValue for Vec<T> {
    fn kind() -> ValueKind {
        ValueKind::Numbers
    }

    fn parse(text: &str) -> Result<Self> {
        text.split_terminator(',').map(|item| T::parse(item.trim())).collect()
    }
}

/// The numbers of some filters.
#[derive(Debug, Clone)]
pub struct Indices(pub Vec<usize>);

impl OptionValue for Indices {
    fn kind() -> ValueKind {
        ValueKind::Integers
    }

    /// An item of the list may be a range such as `0-31`, which includes both ends.
    fn parse(text: &str) -> Result<Self> {
        let mut indices = Vec::new();
        for item in text.split_terminator(',') {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            let (first, last) = (usize::parse(first.trim())?, usize::parse(last.trim())?);
            if first > last || (last - first).saturating_add(indices.len()) >= MAX_FILTERS {
                return Err(Error::Usage("give a range of filters from its first to its last, as in 0-31".into()));
            }
            indices.extend(first..=last);
        }
        Ok(Self(indices))
    }
}

/// Implements [`OptionValue`] for types that are given as text. Each has a kind, a parser and its inverse.
macro_rules! text_values {
    ($($type:ty: $kind:expr, |$text:ident| $parse:expr, |$value:ident| $to_text:expr;)*) => {$(
        impl OptionValue for $type {
            fn kind() -> ValueKind {
                $kind
            }

            fn parse($text: &str) -> dcsc_base::Result<Self> {
                $parse
            }

            fn to_text(&self) -> Option<String> {
                let $value = self;
                Some($to_text)
            }
        }
    )*};
}
pub(super) use text_values;

/// Implements [`OptionValue`] for enums with [`NamedChoice`].
macro_rules! choice_values {
    ($($type:ty),*) => {
        $crate::options::value::text_values! {$(
            $type: ValueKind::Choice(<$type as dcsc_base::NamedChoice>::names()), |text| text.parse(), |value| value.to_string();
        )*}
    };
}
pub(super) use choice_values;

choice_values!(Boundary, Coder, Decimal, Precision, Preprocessing, Schedule);

fn number<T: std::str::FromStr>(text: &str, kind: &str) -> Result<T> {
    text.parse().map_err(|_| Error::Usage(message!("give {kind}")))
}

fn frames(text: &str) -> Result<Range<usize>> {
    let bound = |text: &str, default: usize| if text.is_empty() { Some(default) } else { text.parse().ok() };
    text.split_once(':')
        .and_then(|(start, end)| Some(bound(start, 0)?..bound(end, usize::MAX)?))
        .filter(|range| !range.is_empty())
        .ok_or_else(|| Error::Usage("give A:B with A below B, as in 0:10 for the first ten frames".into()))
}

fn bounds(text: &str) -> Result<(f64, f64)> {
    let bound = |text: &str, default: f64| if text.is_empty() { Ok(default) } else { number(text, "two numbers") };
    let (low, high) = text.split_once(':').ok_or_else(|| Error::Usage("give a low and a high value".into()))?;
    Ok((bound(low, f64::NEG_INFINITY)?, bound(high, f64::INFINITY)?))
}

text_values! {
    (f64, f64): ValueKind::Stretch, |text| bounds(text), |value| format!("{}:{}", value.0, value.1);
    bool: ValueKind::Switch, |text| Ok(text == "on"), |value| if *value { "on" } else { "off" }.into();
    f64: ValueKind::Number, |text| number(text, "a number"), |value| value.to_string();
    usize: ValueKind::Integer, |text| number(text, "a whole number, 0 or more"), |value| value.to_string();
    u64: ValueKind::Integer, |text| number(text, "a whole number, 0 or more"), |value| value.to_string();
    String: ValueKind::Text, |text| Ok(text.into()), |value| value.clone();
    Band: ValueKind::Stretch, |text| text.parse(), |value| value.to_string();
    Shape: ValueKind::Size, |text| text.parse(), |value| value.to_string();
    Range<usize>: ValueKind::Frames, |text| frames(text), |value| format!("{}:{}", value.start, value.end);
}

/// Implements [`OptionValue`] for types that are not only text. Each has a kind, and a result for each [`Value`].
macro_rules! object_values {
    ($($type:ty: $kind:ident { $($pattern:pat $(if $guard:expr)? => $result:expr),* })*) => {$(
        impl OptionValue for $type {
            fn kind() -> ValueKind {
                ValueKind::$kind
            }

            fn from_value(value: &Value) -> Result<Self> {
                match value {
                    $($pattern $(if $guard)? => $result,)*
                    _ => Err(wrong_type()),
                }
            }
        }
    )*};
}

object_values! {
    PathBuf: Path { Value::Path(path) => Ok(path.clone()) }
    (String, Array, Spacing): Array { Value::Array(name, array, spacing) => Ok((name.clone(), array.clone(), *spacing)) }
    Array: Array { Value::Array(_, array, _) => Ok(array.clone()) }
    L1Weights: Array { Value::Array(name, array, _) => Self::from_array(name, array.clone()) }
    Dictionary: Dictionary { Value::Dictionary(dictionary) => Ok(Self::clone(dictionary)) }
    Arc<Codes>: Codes { Value::Codes(codes) => Ok(codes.clone()) }
    Start: Start {
        Value::Text(text) if text == "random" => Ok(Self::Random),
        Value::Text(text) if text == "patches" => Ok(Self::Patches),
        Value::Dictionary(dictionary) => Ok(Self::Dictionary(Dictionary::clone(dictionary)))
    }
    MaskSource: Mask {
        Value::Text(text) if text == "alpha" => Ok(Self::Alpha),
        Value::Text(text) if text == "nan" => Ok(Self::Nan),
        Value::Path(path) => Ok(Self::File(path.clone())),
        Value::Array(_, array, _) => Ok(Self::Array(array.clone()))
    }
}

/// Parses a size such as `2G` or `500 MiB` into bytes, for `max_memory`. K, M, G and T are powers of 1024, as in Slurm.
pub fn parse_bytes(text: &str) -> Result<u64> {
    let bytes = parse_size::Config::new().with_binary().parse_size(text.trim()).ok();
    bytes
        .filter(|bytes| *bytes >= 1 << 20)
        .ok_or_else(|| Error::Usage("give a size of 1M or more with its unit, as in 500M or 2G".into()))
}
