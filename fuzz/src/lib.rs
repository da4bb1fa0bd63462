//! Helpers for the fuzz targets, which reach each parser through a file, as users do.

use std::path::Path;

use dcsc_gpu::io::{ReadOptions, read_signals};

pub fn with_file(bytes: &[u8], read: impl FnOnce(&Path)) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    read(file.path());
}

/// Reads `bytes` as an input, with and without a key, axes and `video`. Checks that every signal has all of its samples.
pub fn read_input(bytes: &[u8], key: &str, axes: &str) {
    with_file(bytes, |path| {
        let mut options = [ReadOptions::default(), ReadOptions::default()];
        options[1].key = Some(key.into());
        options[1].axes = Some(axes.into());
        options[1].video = true;
        for options in &options {
            for signal in read_signals(&[path.to_owned()], options, None, &mut |_| {}).unwrap_or_default() {
                assert_eq!(signal.to_array().into_vec().len(), signal.channels() * signal.shape().volume());
            }
        }
    });
}
