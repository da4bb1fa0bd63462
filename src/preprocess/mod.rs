//! What is done to signals before they are coded. `docs/method.md` defines each kind.

mod contrast;
mod highpass;

use rayon::prelude::*;

use crate::model::{Preprocessing, Shape, Signal};

pub fn apply(preprocessing: Preprocessing, signal: &mut Signal) {
    // Video is treated frame by frame.
    let [_, height, width] = signal.shape.extents();
    let frame = Shape::new(&[height, width]).expect("part of a shape is a shape");
    signal.samples.par_chunks_exact_mut(frame.volume()).for_each(|plane| match preprocessing {
        Preprocessing::Contrast => contrast::normalize(frame, centred(plane)),
        Preprocessing::Highpass { weight } => highpass::filter(frame, centred(plane), weight),
        Preprocessing::None => {}
    });
}

/// Both filters ignore an offset. Taking it off first makes a constant plane exactly zero.
fn centred(plane: &mut [f64]) -> &mut [f64] {
    let offset = plane[0];
    plane.iter_mut().for_each(|sample| *sample -= offset);
    plane
}

#[cfg(test)]
mod tests;
