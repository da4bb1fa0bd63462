//! How much memory this process may take.

use std::fmt;
use std::path::Path;

use crate::error::{Error, Result};

/// A number of bytes, to be shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bytes(pub u64);

const PREFIXES: &str = "KMGT";

impl fmt::Display for Bytes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog(1024) as usize).clamp(1, PREFIXES.len());
        let value = self.0 as f64 / 1024f64.powi(power as i32);
        write!(formatter, "{value:.*} {}iB", if value < 10.0 { 2 } else { 0 }, &PREFIXES[power - 1..power])
    }
}

/// A `max_memory` as people write it: `2G`, `500 MiB`. K, M, G and T are powers of 1024, as in Slurm.
pub fn parse_bytes(text: &str) -> Result<u64> {
    let text = text.trim().to_uppercase();
    let (number, unit) = text.split_at(text.find(|letter: char| letter.is_alphabetic()).unwrap_or(text.len()));
    let is_unit = |prefix: char| unit.strip_prefix(prefix).is_some_and(|rest| ["", "B", "IB"].contains(&rest));
    let power = if ["", "B"].contains(&unit) { Some(0) } else { PREFIXES.find(is_unit).map(|at| at + 1) };
    let bytes = number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024f64.powi(power as i32));
    bytes
        .filter(|bytes| *bytes >= 1024.0 * 1024.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| Error::Usage("give a size of 1M or more with its unit, as in 500M or 2G".into()))
}

/// What is free now, on the machine and within the limits of its container or batch job.
pub fn available() -> u64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    let of_machine = Some(system.available_memory()).filter(|&bytes| bytes > 0);
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    of_machine.into_iter().chain(in_control_groups(&groups, Path::new("/sys/fs/cgroup"))).min().unwrap_or(u64::MAX)
}

/// The least room in the process's own group and those above it. `sysinfo` looks only at the root.
fn in_control_groups(groups: &str, root: &Path) -> Option<u64> {
    let of_line = |line: &str| {
        let (mount, limit, used, own) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", own] => (root.to_owned(), "memory.max", "anon ", own),
            [_, kinds, own] if kinds.split(',').any(|kind| kind == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes", "total_rss ", own)
            }
            _ => return None,
        };
        let room = |group: &Path| {
            let read = |name: &str| std::fs::read_to_string(mount.join(group).join(name)).ok();
            let limit: u64 = read(limit)?.trim().parse().ok()?;
            // The page cache gives way, so it does not count.
            let used = read("memory.stat")
                .and_then(|text| text.lines().find_map(|line| line.strip_prefix(used)?.parse().ok()));
            Some(limit.saturating_sub(used.unwrap_or(0)))
        };
        Path::new(own.trim_start_matches('/')).ancestors().filter_map(room).min()
    };
    groups.lines().filter_map(of_line).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_write_them() {
        for (text, bytes) in [("2G", 2 << 30), ("1.5 GiB", 3 << 29), ("500mb", 500 << 20), ("3000000", 3_000_000)] {
            assert_eq!(parse_bytes(text).unwrap(), bytes);
        }
        assert!(["", "G", "2", "-1G", "2X", "2GG", "nan", "2,5G"].iter().all(|text| parse_bytes(text).is_err()));
        assert_eq!([Bytes(3 << 29), Bytes(500 << 20)].map(|bytes| bytes.to_string()), ["1.50 GiB", "500 MiB"]);
    }

    #[test]
    fn the_tightest_control_group_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("job/step/memory.max", "max\n"),
            ("job/memory.max", "5000\n"),
            ("job/memory.stat", "anon 1000\nfile 3000\n"),
            ("memory/memory.limit_in_bytes", "700\n"),
        ] {
            std::fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(file), text).unwrap();
        }
        assert_eq!(in_control_groups("0::/job/step\n", root.path()), Some(4000));
        assert_eq!(in_control_groups("4:memory:/docker/1f\n3:cpu:/job\n", root.path()), Some(700));
        assert_eq!(in_control_groups("0::/\n", root.path()), None);
    }
}
