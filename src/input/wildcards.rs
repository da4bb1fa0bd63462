//! Expands `*` and `?` in the names of inputs, because the shells of Windows leave that to the program.

use std::path::{Path, PathBuf};

use super::folder_listing::natural_order;

/// Replaces each pattern with the names that it matches. A name that exists, or that matches nothing, stays as it is.
pub fn expand_wildcards<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Vec<PathBuf> {
    paths.into_iter().flat_map(|path| matches(path).unwrap_or_else(|| vec![path.clone()])).collect()
}

fn matches(path: &Path) -> Option<Vec<PathBuf>> {
    let text = path.to_str().filter(|text| text.contains(['*', '?']) && path.symlink_metadata().is_err())?;
    let options = glob::MatchOptions {
        case_sensitive: !cfg!(windows),
        require_literal_separator: true,
        require_literal_leading_dot: true,
    };
    // On Windows, a bracket is an ordinary character.
    let mut found: Vec<PathBuf> = glob::glob_with(&text.replace('[', "[[]"), options).ok()?.flatten().collect();
    found.sort_unstable_by(|a, b| natural_order(a, b));
    (!found.is_empty()).then_some(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_become_the_files_that_they_match() {
        let folder = tempfile::tempdir().unwrap();
        let paths = |names: &[&str]| names.iter().map(|name| folder.path().join(name)).collect::<Vec<_>>();
        for path in paths(&["10.png", "2.png", ".hidden.png", "a[1].tif", "a1.tif"]) {
            std::fs::write(path, "").unwrap();
        }
        let expanded = expand_wildcards(&paths(&["*.png", "a[?].tif", "*.jpg"]));
        assert_eq!(expanded, paths(&["2.png", "10.png", "a[1].tif", "*.jpg"]));
    }
}
