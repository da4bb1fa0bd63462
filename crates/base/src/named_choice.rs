//! The names of the choices of enum options, as the command line and Python write them.

use std::mem::discriminant;

use crate::{Error, Result};

/// An enum whose variants users choose by name.
pub trait NamedChoice: Copy + Send + Sync + 'static {
    const CHOICES: &[(&str, Self)];

    fn names() -> Vec<&'static str> {
        Self::CHOICES.iter().map(|(name, _)| *name).collect()
    }

    fn from_name(text: &str) -> Result<Self> {
        let found = Self::CHOICES.iter().find(|(name, _)| *name == text).map(|(_, choice)| *choice);
        found.ok_or_else(|| Error::Usage(format!("give one of {}", Self::names().join(", ")).into()))
    }

    fn choice_name(&self) -> &'static str {
        let found = Self::CHOICES.iter().find(|(_, choice)| discriminant(choice) == discriminant(self));
        found.expect("every choice has a name").0
    }
}

/// Implements [`NamedChoice`], `FromStr` and `Display` for each enum, so that it can be the type of an option.
#[macro_export]
macro_rules! named_choices {
    ($($type:ty { $($name:literal: $choice:expr),* })*) => {$(
        impl $crate::NamedChoice for $type {
            const CHOICES: &[(&str, Self)] = &[$(($name, $choice)),*];
        }

        impl std::str::FromStr for $type {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                $crate::NamedChoice::from_name(text)
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad($crate::NamedChoice::choice_name(self))
            }
        }
    )*};
}
