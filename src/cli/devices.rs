//! The `devices` command.

use super::console;
use crate::Result;

#[derive(clap::Args)]
pub struct DevicesArgs {
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    json: bool,
}

pub fn run(args: DevicesArgs) -> Result<()> {
    let devices = crate::devices();
    if args.json {
        return console::print_json(&serde_json::json!({ "devices": devices }));
    }
    devices.iter().enumerate().try_for_each(|(index, device)| {
        let index = if device.backend == "cpu" { String::new() } else { index.to_string() };
        let software = if device.software { ", software" } else { "" };
        console::print(format!("{index:>2}  {:<6}  {} ({}{software})", device.backend, device.name, device.driver))
    })
}
