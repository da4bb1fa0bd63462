//! Declares each option once, for Rust, the command line, Python, the reference page and checkpoints.
//!
//! An entry of `declare_options!` has a doc comment, a field, a default and, after `=>`, a [`Flag`]:
//!
//! ```text
//! /// Learn from N starts, and keep the best.
//! pub restarts: usize = 1 => flag(FILTERS).value_name("N").range(COUNT);
//! ```
//!
//! The field's name is the keyword, and the doc comment is the help in every front end. If the default is `None`, end
//! the comment with "Default: …" to say what happens then. An entry without `=>` is only a field, and `=> Nested` takes
//! in the options of another struct. After a comma, an entry may list further options that change its field.

use std::collections::BTreeMap;

use dcsc_base::{Error, Result, Setting, message};

use super::range::ValueRange;
use super::value::OptionValue;
use super::{Value, ValueKind};
use crate::parse_bytes;

/// The headings of the help.
pub mod heading {
    pub const CHECKPOINTS: &str = "Checkpoints";
    pub const DEVICE: &str = "Device";
    pub const FILTERS: &str = "Filters";
    pub const INPUT: &str = "Input";
    pub const LARGE_DATA: &str = "Large data";
    pub const MODEL: &str = "Model";
    pub const OUTPUT: &str = "Output";
    pub const RESTORATION: &str = "Restoration";
    pub const SOLVER: &str = "Solver";
    pub const STOPPING: &str = "Stopping";
}

/// Generates a struct of options, with its `Default` and its [`Declared`].
macro_rules! declare_options {
    (
        $(#[$attribute:meta])*
        pub struct $name:ident {$(
            $(#[doc = $doc:literal])* $visibility:vis $field:ident: $type:ty = $default:expr $(=> $flag:expr)?
            $(, $(#[doc = $other_doc:literal])* $other:ident: $other_type:ty => $other_flag:expr => $change:expr)*;
        )*}
    ) => {
        $(#[$attribute])*
        #[derive(Debug, Clone)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[doc = $doc])* $visibility $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        const _: () = {
            use $crate::options::declaration::{Arguments, Declared, Entry, Visitor};

            impl Declared for $name {
                fn visit(&self, visitor: Visitor<'_>) {$(
                    let _doc = concat!($($doc),*);
                    $($flag.visit(stringify!($field), _doc, &self.$field, visitor);)?
                    $($other_flag.visit(stringify!($other), concat!($($other_doc),*), &None::<$other_type>, visitor);)*
                )*}

                fn set(&mut self, arguments: &Arguments) -> dcsc_base::Result<()> {
                    $(
                        $($flag.set(stringify!($field), &mut self.$field, arguments)?;)?
                        $(
                            let change: fn(&mut Self, $other_type) -> dcsc_base::Result<()> = $change;
                            let mut value = None;
                            $other_flag.set(stringify!($other), &mut value, arguments)?;
                            value.map_or(Ok(()), |value| change(self, value))?;
                        )*
                    )*
                    Ok(())
                }
            }
        };
    };
}
pub(super) use declare_options;

/// The options that a user gave, by their keywords.
#[derive(Default)]
pub struct Arguments {
    /// The command that they were given to. One keyword may belong to different fields in different commands.
    pub command: String,
    pub values: BTreeMap<&'static str, Value>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FrontEnd {
    CommandLine,
    Python,
}

/// How an option appears to users. The macro fills in the name, the doc and the kind.
#[derive(Clone, Default)]
pub struct Flag {
    /// The keyword, such as `max_memory`.
    pub name: &'static str,
    pub doc: &'static str,
    pub kind: ValueKind,
    pub heading: &'static str,
    pub short: Option<char>,
    pub alias: Option<&'static str>,
    /// The placeholder for the value in the command's help.
    pub value_name: Option<&'static str>,
    /// If this is empty, every command that takes the struct has the option.
    commands: &'static [&'static str],
    pub front_end: Option<FrontEnd>,
    range: Option<ValueRange>,
    may_change_on_resume: bool,
}

pub(super) fn flag(heading: &'static str) -> Flag {
    Flag { heading, ..Flag::default() }
}

impl Flag {
    /// Gives the option another name than its field.
    pub(super) fn name(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// Gives the option another kind than its type has.
    pub(super) fn kind(self, kind: ValueKind) -> Self {
        Self { kind, ..self }
    }

    pub(super) fn short(self, letter: char) -> Self {
        Self { short: Some(letter), ..self }
    }

    pub(super) fn alias(self, name: &'static str) -> Self {
        Self { alias: Some(name), ..self }
    }

    pub(super) fn value_name(self, name: &'static str) -> Self {
        Self { value_name: Some(name), ..self }
    }

    pub(super) fn only_for(self, commands: &'static [&'static str]) -> Self {
        Self { commands, ..self }
    }

    pub(super) fn only_in(self, front_end: FrontEnd) -> Self {
        Self { front_end: Some(front_end), ..self }
    }

    pub(super) fn range(self, range: ValueRange) -> Self {
        Self { range: Some(range), ..self }
    }

    /// Leaves the option out of a checkpoint's identity. A resumed run may change it, unless it is part of the model.
    pub(super) fn not_in_identity(self) -> Self {
        Self { may_change_on_resume: true, ..self }
    }

    pub(super) fn is_for(&self, command: &str) -> bool {
        self.commands.is_empty() || self.commands.contains(&command)
    }

    fn for_field<T: OptionValue>(self, field: &'static str, doc: &'static str) -> Self {
        let name = if self.name.is_empty() { field } else { self.name };
        let kind = if self.kind == ValueKind::default() { T::kind() } else { self.kind };
        Self { name, doc: doc.trim(), kind, ..self }
    }
}

/// Receives an option, and a function that gives the text of its value unless it is `None`.
pub type Visitor<'a> = &'a mut dyn FnMut(Flag, &dyn Fn() -> Option<String>);

/// A struct that `declare_options!` generated.
pub trait Declared: Default {
    fn visit(&self, visitor: Visitor<'_>);
    /// Sets the fields that have an argument. The struct's `check` tests their ranges later.
    fn set(&mut self, arguments: &Arguments) -> Result<()>;

    fn from_arguments(arguments: &Arguments) -> Result<Self> {
        let mut options = Self::default();
        options.set(arguments).map(|()| options)
    }
}

/// What may follow the `=>` of a field of type `T`.
pub(super) trait Entry<T> {
    fn visit(self, name: &'static str, doc: &'static str, field: &T, visitor: Visitor<'_>);
    fn set(self, name: &'static str, field: &mut T, arguments: &Arguments) -> Result<()>;
}

impl<T: OptionValue> Entry<T> for Flag {
    fn visit(self, name: &'static str, doc: &'static str, field: &T, visitor: Visitor<'_>) {
        visitor(self.for_field::<T>(name, doc), &|| field.to_text());
    }

    fn set(self, name: &'static str, field: &mut T, arguments: &Arguments) -> Result<()> {
        let applies = self.is_for(&arguments.command);
        let Self { name, kind, range, .. } = self.for_field::<T>(name, "");
        let Some(value) = arguments.values.get(name).filter(|_| applies) else { return Ok(()) };
        let parsed = match value {
            Value::Text(text) if kind == ValueKind::Bytes => {
                parse_bytes(text).and_then(|bytes| T::parse(&bytes.to_string()))
            }
            _ => T::from_value(value),
        };
        *field = parsed.map_err(|error| {
            let Value::Text(text) = value else { return error };
            let problem = range.map_or(error.into(), |range| message!("give ", (range.description)));
            Error::Usage(message!((Setting { name, value: Some(text.clone()) }), ": ", (problem)))
        })?;
        Ok(())
    }
}

pub(super) struct Nested;

impl<T: Declared> Entry<T> for Nested {
    fn visit(self, _: &'static str, _: &'static str, field: &T, visitor: Visitor<'_>) {
        field.visit(visitor);
    }

    fn set(self, _: &'static str, field: &mut T, arguments: &Arguments) -> Result<()> {
        field.set(arguments)
    }
}

/// Fails if a declared option is outside its range.
pub(super) fn check_ranges(options: &impl Declared) -> Result<()> {
    let mut result = Ok(());
    options.visit(&mut |flag, text| {
        if let Some(range) = flag.range.filter(|_| result.is_ok()) {
            result = range.check(flag.name, text().map(|text| text.parse().expect("only numbers have a range")));
        }
    });
    result
}

/// The text of each option that a resumed run must keep.
pub(crate) fn identity(options: &impl Declared) -> BTreeMap<&'static str, String> {
    let mut texts = BTreeMap::new();
    options.visit(&mut |flag, text| {
        texts.extend((!flag.may_change_on_resume).then(|| (flag.name, text().unwrap_or("none".into()))));
    });
    texts
}
