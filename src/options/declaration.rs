//! Declares each option once, for Rust, the command line, Python and the identity of a checkpoint.
//!
//! An entry of `declare_options!` has a doc comment, a field, a default and, after `=>`, a [`Flag`]:
//!
//! ```text
//! /// Add ½A‖z‖² to the objective (the elastic net).
//! pub l2_weight: f64 = 0.0 => Flag::new("--l2-weight", MODEL).value_name("A").range(WEIGHT);
//! ```
//!
//! The doc comment is also the flag's help. If the default is `None`, end the comment with "Default: …" to say what
//! happens then. The Python keyword is the flag's name with underscores. An entry without `=>` is only a field:
//! `src/cli/flags` and `python/src/options.rs` set such a field by hand.

use super::range::ValueRange;
use super::value::OptionValue;
pub use super::value::ValueKind;
use crate::error::{Error, Result};
use crate::memory::parse_bytes;

/// The headings of `--help`.
pub(crate) mod heading {
    pub const DEVICE: &str = "Device";
    pub const FILTERS: &str = "Filters";
    pub const LARGE_DATA: &str = "Large data";
    pub const MEMORY: &str = "Memory";
    pub const MODEL: &str = "Model";
    pub const RESTORATION: &str = "Restoration";
    pub const SOLVER: &str = "Solver";
    pub const STOPPING: &str = "Stopping";
}

/// Generates a struct of options, its `Default` and its table of [`Declaration`]s.
macro_rules! declare_options {
    (
        $(#[$attribute:meta])*
        pub struct $name:ident {
            $($(#[doc = $doc:literal])* $visibility:vis $field:ident: $type:ty = $default:expr $(=> $flag:expr)?;)*
        }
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

        impl Declared for $name {
            fn declarations() -> &'static [Declaration<Self>] {
                static TABLE: std::sync::LazyLock<Vec<Declaration<$name>>> = std::sync::LazyLock::new(|| {
                    let entries = [$(declare_options!(@entry $name, $field, concat!($($doc),*) $(, $flag)?)),*];
                    entries.into_iter().flatten().collect()
                });
                &TABLE
            }
        }
    };
    (@entry $name:ident, $field:ident, $doc:expr) => { None };
    (@entry $name:ident, $field:ident, $doc:expr, $flag:expr) => {
        Some(Declaration::<$name>::new($flag, $doc, |options| &options.$field, |options| &mut options.$field))
    };
}
pub(super) use declare_options;

/// How an option appears on the command line and in a checkpoint.
pub struct Flag {
    /// The long name, with its two hyphens.
    pub(crate) name: &'static str,
    pub(crate) heading: &'static str,
    pub(crate) short: Option<char>,
    pub(crate) value_name: Option<&'static str>,
    pub(crate) only_for: Option<&'static str>,
    pub(crate) hides_choices: bool,
    range: Option<ValueRange>,
    is_bytes: bool,
    identity: IdentityRule,
}

/// What the identity of a checkpoint stores for an option.
enum IdentityRule {
    /// "none" at the default, and the value otherwise. A checkpoint reads an absent key as "none", so it can still
    /// be resumed after a release adds the option.
    NoneAtDefault,
    AlwaysValue,
    Omitted,
}

impl Flag {
    pub(super) fn new(name: &'static str, heading: &'static str) -> Self {
        Self {
            name,
            heading,
            short: None,
            value_name: None,
            only_for: None,
            hides_choices: false,
            range: None,
            is_bytes: false,
            identity: IdentityRule::NoneAtDefault,
        }
    }

    pub(super) fn short(self, letter: char) -> Self {
        Self { short: Some(letter), ..self }
    }

    /// Sets the placeholder for the value in `--help`.
    pub(super) fn value_name(self, name: &'static str) -> Self {
        Self { value_name: Some(name), ..self }
    }

    /// Gives the flag to only one of the commands that share the struct.
    pub(super) fn only_for(self, command: &'static str) -> Self {
        Self { only_for: Some(command), ..self }
    }

    /// Leaves the list of choices out of `--help`, because `check` refuses some of them.
    pub(super) fn hide_choices(self) -> Self {
        Self { hides_choices: true, ..self }
    }

    /// Makes `check` refuse a value outside `range`.
    pub(super) fn range(self, range: ValueRange) -> Self {
        Self { range: Some(range), ..self }
    }

    /// Reads the value as a number of bytes with a unit, such as `2G`.
    pub(super) fn bytes(self) -> Self {
        Self { is_bytes: true, ..self }
    }

    /// Lets a resumed run change the option.
    pub(super) fn not_in_identity(self) -> Self {
        Self { identity: IdentityRule::Omitted, ..self }
    }

    /// Stores the default as its value ("off", "0") instead of "none". Existing checkpoints hold these texts for some
    /// options. A new option must not use this, or no existing checkpoint could be resumed.
    pub(super) fn legacy_identity(self) -> Self {
        Self { identity: IdentityRule::AlwaysValue, ..self }
    }
}

type Getter<O> = Box<dyn Fn(&O) -> Option<String> + Send + Sync>;
type Setter<O> = Box<dyn Fn(&mut O, &str) -> Result<()> + Send + Sync>;

/// One option of the struct `O`. Values are read and written as text, so one table holds fields of every type.
pub struct Declaration<O> {
    pub(crate) flag: Flag,
    pub(crate) doc: &'static str,
    /// The text of the default, unless the default is `None`.
    pub(crate) default: Option<String>,
    pub kind: ValueKind,
    get: Getter<O>,
    set: Setter<O>,
}

impl<O: Default + 'static> Declaration<O> {
    pub(super) fn new<T: OptionValue + 'static>(
        flag: Flag,
        doc: &'static str,
        field: fn(&O) -> &T,
        field_mut: fn(&mut O) -> &mut T,
    ) -> Self {
        Self {
            doc,
            default: field(&O::default()).to_text(),
            kind: if flag.is_bytes { ValueKind::Size } else { T::kind() },
            get: Box::new(move |options| field(options).to_text()),
            set: Box::new(move |options, text| T::from_text(text).map(|value| *field_mut(options) = value)),
            flag,
        }
    }

    /// The option's keyword in Python.
    pub fn keyword(&self) -> String {
        self.flag.name.trim_start_matches('-').replace('-', "_")
    }

    /// Parses `text` into the option's field. The struct's `check` tests the range later.
    pub fn set(&self, options: &mut O, text: &str) -> Result<()> {
        if self.flag.is_bytes {
            return (self.set)(options, &parse_bytes(text)?.to_string());
        }
        (self.set)(options, text).map_err(|error| match &self.flag.range {
            Some(range) => Error::Usage(format!("give {}", range.description)),
            None => error,
        })
    }

    fn check_range(&self, options: &O) -> Result<()> {
        let Some(range) = &self.flag.range else { return Ok(()) };
        let number = (self.get)(options).map(|text| text.parse().expect("only numbers have a range"));
        range.check(self.flag.name, number)
    }

    fn identity_text(&self, options: &O) -> Option<String> {
        let value = (self.get)(options);
        match self.flag.identity {
            IdentityRule::Omitted => None,
            IdentityRule::AlwaysValue => value,
            IdentityRule::NoneAtDefault if value == self.default => Some("none".into()),
            // A value that is called "none" must not be mistaken for the default.
            IdentityRule::NoneAtDefault => Some(value.filter(|text| text != "none").unwrap_or("set to none".into())),
        }
    }
}

/// A struct that `declare_options!` generated.
pub trait Declared: Default + 'static {
    /// The options that have a [`Flag`]. The options of a nested struct are in that struct's table.
    fn declarations() -> &'static [Declaration<Self>];
}

/// Fails if a declared option is outside its range.
pub(super) fn check_ranges<O: Declared>(options: &O) -> Result<()> {
    O::declarations().iter().try_for_each(|declaration| declaration.check_range(options))
}

/// The flag and the stored text of each declared option that belongs to the identity of a checkpoint.
pub(super) fn identity_entries<O: Declared>(options: &O) -> impl Iterator<Item = (String, String)> {
    let declarations = O::declarations().iter();
    declarations.filter_map(|declaration| Some((declaration.flag.name.into(), declaration.identity_text(options)?)))
}
