//! Tests of the command line's examples, and the generator of its reference page.

use clap::{Arg, CommandFactory, Parser};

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

/// One row of a table of flags.
fn row(argument: &Arg) -> String {
    let choices: Vec<_> = argument.get_possible_values().iter().map(|value| value.get_name().to_owned()).collect();
    let placeholder = argument.get_value_names().unwrap_or_default().iter().map(ToString::to_string);
    let mut words = Vec::from_iter(argument.get_short().map(|letter| format!("-{letter},")));
    words.extend(argument.get_long().map(|long| format!("--{long}")));
    if argument.get_action().takes_values() {
        words.push(if choices.is_empty() { placeholder.collect() } else { choices.join("|") });
    }
    let mut help = argument.get_help().map(ToString::to_string).unwrap_or_default();
    help.extend(argument.get_visible_aliases().into_iter().flatten().map(|alias| format!(". Also `--{alias}`")));
    let defaults = argument.get_default_values().iter().filter(|_| argument.get_action().takes_values());
    help.extend(defaults.map(|default| format!(" [default: {}]", default.display())));
    format!("| `{}` | {} |\n", words.join(" ").replace('|', "\\|"), help.replace('|', "\\|"))
}

/// Each command with its own flags, and then the flags that several commands share, each once.
fn reference() -> String {
    let mut cli = Cli::command();
    cli.build();
    let mut page =
        "# Reference\n\n`scripts/generate` writes this page from the declarations of the options. Python takes each \
        flag as a keyword, with `_` for `-`.\n\n| command | purpose |\n|---|---|\n"
            .to_owned();
    // Each row has a heading, and the commands that share it.
    let mut rows: Vec<(&str, String, Vec<&str>)> = Vec::new();
    for command in cli.get_subcommands().filter(|command| command.get_name() != "help") {
        page += &format!("| `{}` | {} |\n", command.get_name(), command.get_about().unwrap());
        for argument in command.get_arguments().filter(|argument| argument.get_id() != "help") {
            let (heading, row) = (argument.get_help_heading().unwrap_or("Files and output"), row(argument));
            match rows.iter_mut().find(|(_, known, _)| *known == row) {
                Some((.., commands)) => commands.push(command.get_name()),
                None => rows.push((heading, row, vec![command.get_name()])),
            }
        }
    }
    while let Some(&(heading, ..)) = rows.first() {
        page += &format!("\n## {heading}\n\n| commands | argument | meaning |\n|---|---|---|\n");
        for (_, row, commands) in rows.extract_if(.., |(other, ..)| *other == heading) {
            page += &format!("| {} {row}", commands.join(", ").replace("denoise, inpaint, deblur", "restoration"));
        }
    }
    page + "\n\"restoration\" stands for `denoise`, `inpaint` and `deblur`.\n"
}

#[test]
fn the_generated_reference_is_up_to_date() {
    let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/reference.md");
    if std::env::var_os("DCSC_GENERATE").is_some() {
        std::fs::write(&path, reference()).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == reference(), "run scripts/generate");
}
