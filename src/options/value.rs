//! The types that a declared option can have, and their conversion to and from text.

use crate::error::{Error, Result};
use crate::model::{NamedChoice, Shape};

/// Tells the command line and Python which values an option accepts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ValueKind {
    /// A `bool` that is off by default. Its text is "on" or "off".
    Switch,
    Number,
    /// A whole number, 0 or more.
    Integer,
    /// One of these names.
    Choice(Vec<&'static str>),
    /// A shape such as `8x12`, or a number of bytes such as `2G`.
    Size,
    Text,
}

pub trait OptionValue: Sized {
    fn kind() -> ValueKind;
    fn from_text(text: &str) -> Result<Self>;
    /// Returns `None` if the option is not set. Checkpoints store these texts, so they must not change.
    fn to_text(&self) -> Option<String>;
}

impl<T: OptionValue> OptionValue for Option<T> {
    fn kind() -> ValueKind {
        T::kind()
    }

    fn from_text(text: &str) -> Result<Self> {
        T::from_text(text).map(Some)
    }

    fn to_text(&self) -> Option<String> {
        self.as_ref().and_then(T::to_text)
    }
}

impl OptionValue for bool {
    fn kind() -> ValueKind {
        ValueKind::Switch
    }

    fn from_text(text: &str) -> Result<Self> {
        Ok(text == "on")
    }

    fn to_text(&self) -> Option<String> {
        Some(if *self { "on" } else { "off" }.into())
    }
}

impl<T: NamedChoice> OptionValue for T {
    fn kind() -> ValueKind {
        ValueKind::Choice(T::names())
    }

    fn from_text(text: &str) -> Result<Self> {
        T::from_name(text)
    }

    fn to_text(&self) -> Option<String> {
        Some(self.choice_name().into())
    }
}

/// Implements [`OptionValue`] through `FromStr` and `Display`. Each type has a kind and a conversion of its error.
macro_rules! parsed_values {
    ($($type:ty: $kind:ident, $error:expr;)*) => {$(
        impl OptionValue for $type {
            fn kind() -> ValueKind {
                ValueKind::$kind
            }

            fn from_text(text: &str) -> Result<Self> {
                text.parse().map_err($error)
            }

            fn to_text(&self) -> Option<String> {
                Some(self.to_string())
            }
        }
    )*};
}

parsed_values! {
    f64: Number, |_| Error::Usage("give a number".into());
    usize: Integer, |_| Error::Usage("give a whole number, 0 or more".into());
    u64: Integer, |_| Error::Usage("give a whole number, 0 or more".into());
    Shape: Size, |error| error;
    String: Text, |never| match never {};
}
