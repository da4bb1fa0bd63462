//! Cuts an axis of code positions into spans, and colours the spans for parallel updates.
//!
//! The codes of a span touch `margin` more samples than the span has positions, and the axis is circular. Two spans of
//! one colour never touch the same sample.

use std::ops::Range;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Span {
    pub positions: Range<usize>,
    pub colour: usize,
}

/// The fewest spans for which no span's samples wrap around and overlap themselves.
pub fn min_spans(size: usize, margin: usize) -> usize {
    size.div_ceil(size - margin)
}

/// Cuts the axis into `count` nearly equal spans. `count` must be from [`min_spans`] to `size`.
pub fn coloured_spans(size: usize, margin: usize, count: usize) -> Vec<Span> {
    let period = 1 + margin.div_ceil(size / count);
    let in_full_periods = count - count % period;
    let span = |index: usize| Span {
        positions: index * size / count..(index + 1) * size / count,
        colour: if index < in_full_periods { index % period } else { period + index - in_full_periods },
    };
    (0..count).map(span).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The `unsafe` code of the CPU's working set is sound only if this property holds.
    #[test]
    fn spans_cover_the_axis_and_those_of_one_colour_touch_different_samples() {
        for (size, margin) in (1..50).flat_map(|size| (0..size).map(move |margin| (size, margin))) {
            for count in min_spans(size, margin)..=size {
                let spans = coloured_spans(size, margin, count);
                assert!(spans.iter().flat_map(|span| span.positions.clone()).eq(0..size));
                let mut touched = vec![false; 2 * size * size];
                for Span { positions, colour } in spans {
                    assert!(!positions.is_empty());
                    for sample in positions.start..positions.end + margin {
                        let was_touched = std::mem::replace(&mut touched[colour * size + sample % size], true);
                        assert!(!was_touched, "size {size}, margin {margin}, {count} spans");
                    }
                }
            }
        }
    }
}
