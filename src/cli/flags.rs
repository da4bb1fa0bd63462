//! Turns the declared options into flags, and the given flags into arguments.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};
use dcsc_base::{Error, NamedChoice, Result, Setting, message};
use dcsc_core::Observer;
use dcsc_core::model::Dictionary;

use crate::DeviceOptions;
use crate::io::read_array_value;
use crate::options::{
    Arguments, Declaration, Declared, Flag, FrontEnd, ThreadOptions, Value, ValueKind, declarations, heading,
};
use crate::store::{ForeignArray, read_codes, read_dictionary};

/// The flag of an option.
pub fn spell(Setting { name, value }: &Setting) -> String {
    let flag = if *name == "output" { "-o".into() } else { format!("--{}", name.replace('_', "-")) };
    value.iter().fold(flag, |flag, value| format!("{flag} {value}"))
}

/// A parser that accepts the names of the choices of `T`.
pub fn choice_parser<T: NamedChoice>() -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(T::names()).try_map(|name| T::from_name(&name))
}

/// The flags of all declared options of a command.
pub struct DeclaredFlags(ArgMatches);

impl Args for DeclaredFlags {
    fn augment_args(command: Command) -> Command {
        let all = declarations(command.get_name(), FrontEnd::CommandLine);
        command.args(all.into_iter().map(to_arg))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for DeclaredFlags {
    fn from_arg_matches(matches: &ArgMatches) -> std::result::Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> std::result::Result<(), clap::Error> {
        self.0.clone_from(matches);
        Ok(())
    }
}

fn to_arg((flag, default): Declaration) -> Arg {
    let Flag { name, kind, .. } = flag;
    // Clap formats its own help without the final full stop, and with the default in brackets.
    let doc = flag.doc.trim_end_matches('.');
    let help =
        doc.split_once(". Default: ").map_or(doc.into(), |(text, default)| format!("{text} [default: {default}]"));
    let arg = Arg::new(name)
        .long(name.replace('_', "-"))
        .short(flag.short)
        .visible_aliases(flag.alias)
        .help(help)
        .help_heading(flag.heading);
    let (arg, placeholder) = match kind {
        ValueKind::Switch => return arg.action(ArgAction::SetTrue),
        ValueKind::Choice(names) => (arg.value_parser(PossibleValuesParser::new(names)), name),
        // Without these settings, clap would report a negative value as an unknown flag.
        ValueKind::Number | ValueKind::Numbers => (arg.allow_hyphen_values(true), name),
        ValueKind::Integer => (arg.allow_negative_numbers(true), name),
        ValueKind::Bytes => (arg, "size"),
        kind if names_file(&kind) => (arg.value_parser(value_parser!(PathBuf)), "file"),
        _ => (arg, name),
    };
    arg.value_name(flag.value_name.map_or(placeholder.to_uppercase(), str::to_owned)).default_values(default)
}

fn names_file(kind: &ValueKind) -> bool {
    use ValueKind::{Array, Codes, Dictionary, Mask, Path, Start};
    matches!(kind, Array | Codes | Dictionary | Mask | Path | Start)
}

/// What the flags of a command ask for.
pub struct Given {
    pub arguments: Arguments,
    /// The files that the flags name. No output may replace them.
    pub files: Vec<PathBuf>,
}

impl DeclaredFlags {
    /// Starts the global thread pool, and then reads the files that the flags name. `threads` applies unless a flag gives
    /// their number.
    pub fn read(
        &self,
        command: &str,
        threads: Option<usize>,
        foreign: &ForeignFlags,
        observer: Observer<'_>,
    ) -> Result<Given> {
        let mut arguments = Arguments { command: command.into(), ..Arguments::default() };
        let mut files = Vec::new();
        let is_given = |(flag, _): &Declaration| self.0.value_source(flag.name) == Some(ValueSource::CommandLine);
        for (Flag { name, kind, .. }, _) in declarations(command, FrontEnd::CommandLine).into_iter().filter(is_given) {
            let given: OsString = self.0.get_raw(name).into_iter().flatten().collect();
            let text = match (&kind, given.to_str()) {
                (ValueKind::Switch, _) => "on",
                (ValueKind::Mask, Some("NaN")) => "nan",
                (ValueKind::Mask, Some(word @ ("alpha" | "nan")))
                | (ValueKind::Start, Some(word @ ("random" | "patches"))) => word,
                (kind, Some(text)) if !names_file(kind) => text,
                _ => {
                    files.push((name, kind, PathBuf::from(given)));
                    continue;
                }
            };
            arguments.values.insert(name, Value::Text(text.into()));
        }
        let mut options = ThreadOptions { threads };
        options.set(&arguments)?;
        // The main thread joins the pool, so a short step of the solver does not have to wake another thread.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(options.count()?).use_current_thread().build_global();
        pool.map_err(|error| Error::Usage(message!("threads cannot be started: {error}; pass a smaller ", [threads])))?;
        for (name, kind, path) in &files {
            let value = match kind {
                ValueKind::Array => read_array_value(path)?,
                ValueKind::Codes => Value::Codes(read_codes(path)?.into()),
                ValueKind::Dictionary | ValueKind::Start => {
                    Value::Dictionary(foreign.read_dictionary(path, observer)?.into())
                }
                _ => Value::Path(path.clone()),
            };
            arguments.values.insert(name, value);
        }
        Ok(Given { arguments, files: files.into_iter().map(|(.., path)| path).collect() })
    }
}

#[derive(Args, Default)]
#[command(next_help_heading = "Filters from other tools")]
pub struct ForeignFlags {
    /// The axes of the array of filters, one letter each: k (filters), c (channels), t or z (time or depth), y and x.
    /// The shapes (y, x, k) and (y, x, 1, 1, k) need none
    #[arg(long, value_name = "LETTERS")]
    dictionary_axes: Option<String>,
    /// The array that holds the filters in an .npz or .mat file [default: the file's only array]
    #[arg(long, value_name = "NAME")]
    dictionary_key: Option<String>,
}

impl ForeignFlags {
    pub fn are_given(&self) -> bool {
        self.dictionary_axes.is_some() || self.dictionary_key.is_some()
    }

    pub fn read_dictionary(&self, path: &Path, observer: Observer<'_>) -> Result<Dictionary> {
        let foreign = ForeignArray { axes: self.dictionary_axes.clone(), key: self.dictionary_key.clone() };
        read_dictionary(path, &foreign, observer)
    }
}

#[derive(Args)]
pub struct DryRunFlag {
    /// Print the memory plan and an estimate of the time, then exit without writing any file
    #[arg(long = "dry-run", id = "dry_run", help_heading = heading::LARGE_DATA)]
    pub is_set: bool,
}

/// The arguments of `verify` and `bench`.
#[derive(Args)]
pub struct DeviceTestArgs {
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    flags: DeclaredFlags,
}

impl DeviceTestArgs {
    pub fn device(&self, command: &str) -> Result<DeviceOptions> {
        DeviceOptions::from_arguments(&self.flags.read(command, None, &ForeignFlags::default(), &mut |_| {})?.arguments)
    }
}
