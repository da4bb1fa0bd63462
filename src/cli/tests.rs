//! Tests of the command line's examples and of its promised flags.

use clap::{CommandFactory, Parser};

use super::{Cli, PROGRAM};

#[test]
fn every_command_has_an_example_that_parses() {
    for command in Cli::command().get_subcommands() {
        let text = command.get_after_help().unwrap_or_else(|| panic!("{command} has no example")).to_string();
        assert!(text.lines().count() > 1);
        for line in text.lines().skip(1) {
            let words: Vec<&str> = line.split_whitespace().take_while(|word| *word != ">").collect();
            assert_eq!(words[..2], [PROGRAM, command.get_name()]);
            assert!(Cli::try_parse_from(words).is_ok(), "{line}");
        }
    }
}

/// Lists each argument with everything that a script can depend on, and compares the list with `tests/surface`.
#[test]
fn the_command_line_is_as_promised() {
    let mut cli = Cli::command();
    let mut lines = String::new();
    cli.build();
    for command in cli.get_subcommands().filter(|command| command.get_name() != "help") {
        for argument in command.get_arguments().filter(|argument| argument.get_id() != "help") {
            let mut words = vec![command.get_name().to_owned()];
            words.extend(argument.get_index().map(|index| format!("<{index}>")));
            words.extend(argument.get_long_and_visible_aliases().into_iter().flatten().map(|long| format!("--{long}")));
            words.extend(argument.get_short().map(|short| format!("-{short}")));
            if argument.get_action().takes_values() {
                let values: Vec<_> =
                    argument.get_possible_values().iter().map(|value| value.get_name().to_owned()).collect();
                words.push(if values.is_empty() { "VALUE".into() } else { values.join("|") });
                words.extend(argument.get_default_values().iter().map(|value| format!("= {}", value.display())));
            }
            words.extend(argument.is_required_set().then(|| "required".into()));
            lines += &(words.join(" ") + "\n");
        }
    }
    crate::shared::assert_surface("command-line.txt", &lines);
}
