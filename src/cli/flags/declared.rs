//! Turns the options that `src/options` declares into flags, and the parsed flags back into options.

use clap::builder::PossibleValuesParser;
use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::options::declaration::{Declaration, Declared, ValueKind};

/// Options whose declared fields are set from flags. The other fields have their defaults.
pub struct DeclaredFlags<O> {
    pub options: O,
    /// The flags that the command line names, such as `--boundary`.
    pub given: Vec<&'static str>,
}

impl<O: Declared> Args for DeclaredFlags<O> {
    fn augment_args(command: Command) -> Command {
        let name = command.get_name().to_owned();
        let declarations = O::declarations().iter();
        command.args(declarations.filter(|option| option.flag.only_for.is_none_or(|only| only == name)).map(to_arg))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<O: Declared> FromArgMatches for DeclaredFlags<O> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self { options: O::default(), given: Vec::new() };
        flags.update_from_arg_matches(matches)?;
        Ok(flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        for declaration in O::declarations() {
            // The lookup fails for a flag that only another command has.
            let id = long_name(declaration);
            let text = match declaration.kind {
                ValueKind::Switch => matches!(matches.try_get_one(id), Ok(Some(true))).then_some("on"),
                _ => matches.try_get_one::<String>(id).ok().flatten().map(String::as_str),
            };
            if let Some(text) = text {
                declaration
                    .set(&mut self.options, text)
                    .map_err(|error| clap::Error::raw(ErrorKind::InvalidValue, error))?;
                if matches.value_source(id) == Some(ValueSource::CommandLine) {
                    self.given.push(declaration.flag.name);
                }
            }
        }
        Ok(())
    }
}

fn long_name<O>(declaration: &Declaration<O>) -> &'static str {
    declaration.flag.name.trim_start_matches('-')
}

fn to_arg<O: Declared>(declaration: &'static Declaration<O>) -> Arg {
    let flag = &declaration.flag;
    let long = long_name(declaration);
    let arg = Arg::new(long).long(long).short(flag.short).help(help_text(declaration.doc)).help_heading(flag.heading);
    // Parsing here lets clap name the flag and the value in its error.
    let validate = |text: &str| declaration.set(&mut O::default(), text).map(|()| text.to_owned());
    let arg = match &declaration.kind {
        ValueKind::Switch => return arg.action(ArgAction::SetTrue),
        ValueKind::Choice(names) => {
            arg.value_parser(PossibleValuesParser::new(names)).hide_possible_values(flag.hides_choices)
        }
        // Without these settings, clap would report a negative value as an unknown flag.
        ValueKind::Number => arg.value_parser(validate).allow_hyphen_values(true),
        ValueKind::Integer => arg.value_parser(validate).allow_negative_numbers(true),
        ValueKind::Size | ValueKind::Text => arg.value_parser(validate),
    };
    // Clap needs a static name, and the command is built only once or twice in a process.
    let value_name = flag.value_name.unwrap_or_else(|| declaration.keyword().to_uppercase().leak());
    arg.value_name(value_name).default_value(declaration.default.as_deref())
}

/// Formats a doc comment as clap formats its own: no final full stop, and "Default: x." as "[default: x]".
fn help_text(doc: &str) -> String {
    let text = doc.trim().trim_end_matches('.');
    match text.split_once(". Default: ") {
        Some((description, default)) => format!("{description} [default: {default}]"),
        None => text.to_owned(),
    }
}
