//! Matches the array of `l1_weights` to the examples of a batch.

use dcsc_base::{Error, Result, Shape, message};
use dcsc_core::model::{Border, CodeWeights, L1Weights};

use super::BatchPosition;

/// `borders` has an entry for each example, and `channel_groups` gives the number of examples that each input
/// became. A map of weights can have the input's size, or already include the border.
pub fn for_batch(
    weights: &L1Weights,
    filters: usize,
    borders: &[Border],
    channel_groups: &[usize],
    position: Option<BatchPosition>,
) -> Result<CodeWeights> {
    if weights.values.len() == filters && weights.shape.contains(&filters) {
        return Ok(CodeWeights::PerFilter(weights.values.clone()));
    }
    let input_of_example: Vec<usize> =
        channel_groups.iter().enumerate().flat_map(|(input, &count)| vec![input; count]).collect();
    let of_example = |(example, border): (usize, &Border)| {
        let (leading, sizes) = weights.shape.split_at_checked(weights.shape.len().checked_sub(border.inner.axes())?)?;
        let index = match (leading, position) {
            (&[count] | &[1, count], _) if count == filters => 0,
            // One set of maps for each example, which works only if this batch holds all inputs.
            (&[maps, count], Some(BatchPosition { total, .. }))
                if count == filters && maps == borders.len() && total == channel_groups.len() =>
            {
                example
            }
            // One set of maps for each input.
            (&[maps, count], Some(BatchPosition { first, total })) if count == filters && maps == total => {
                first + input_of_example[example]
            }
            _ => return None,
        };
        let shape = Shape::new(sizes).filter(|shape| [border.inner, border.outer].contains(shape))?;
        let maps = &weights.values[index * filters * shape.volume()..][..filters * shape.volume()];
        Some(match shape == border.outer {
            true if maps.len() == weights.values.len() => weights.values.clone(),
            true => maps.to_vec().into(),
            false => border.extend(maps, None).into(),
        })
    };
    borders.iter().enumerate().map(of_example).collect::<Option<_>>().map(CodeWeights::PerCode).ok_or_else(|| {
        let maps = [&[filters], borders[0].inner.sizes()].concat();
        let per_example = position
            .map_or(String::new(), |position| format!(", or that shape after an axis of {} examples", position.total));
        let problem = message!(
            "its shape is ",
            (format!("{:?}", weights.shape)),
            ", but ",
            [l1_weights],
            " needs [{filters}], or {maps:?} for inputs of one size{per_example}"
        );
        Error::data(&weights.name, problem)
    })
}
