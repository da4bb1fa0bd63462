//! The `completions` command.

use clap_complete::Shell;

use super::console;
use crate::Result;

#[derive(clap::Args)]
pub struct CompletionsArgs {
    /// The shell to print the script for
    shell: Shell,
}

pub fn run(CompletionsArgs { shell }: CompletionsArgs, mut command: clap::Command) -> Result<()> {
    let mut script = Vec::new();
    let name = command.get_name().to_owned();
    clap_complete::generate(shell, &mut command, &name, &mut script);
    // clap_complete's bash script spells the hyphen in the program's name in two ways, so no subcommand would match.
    let script = String::from_utf8_lossy(&script).replace(&name.replace('-', "__subcmd__"), &name.replace('-', "__"));
    console::print(script.trim_end())
}
