//! Checks that signals fit each other and the filters.

use dcsc_base::{Error, Message, Result, Shape, Signal, limits, message, parallel};
use dcsc_core::model::Boundary;

/// The number of convolved axes, which must be the same for all inputs. `shapes` gives each input's index and shape,
/// and `name` gives the name for an index.
pub fn common_axes(mut shapes: impl Iterator<Item = (usize, Shape)>, name: impl Fn(usize) -> String) -> Result<usize> {
    let (first, shape) = shapes.next().ok_or_else(|| Error::Usage("there is no input".into()))?;
    match shapes.find(|(_, other)| other.axes() != shape.axes()) {
        None => Ok(shape.axes()),
        Some((index, other)) => Err(Error::data(
            &name(index),
            format!("its shape {other} has other axes than {shape} of {}; run them separately", name(first)),
        )),
    }
}

/// Refuses a signal that filters of this `size` cannot code. `size_is_fixed` means that the size is a dictionary's.
pub fn check_signal(signal: &Signal, size: Shape, size_is_fixed: bool, boundary: Boundary) -> Result<()> {
    let shape = signal.shape;
    let fail = |problem: Message| Err(Error::data(&signal.name, problem));
    limits::check_channels(signal.channels()).or_else(fail)?;
    check_length(&signal.name, shape)?;
    if shape.axes() != size.axes() {
        let fix = match (size_is_fixed, shape.axes(), size.axes()) {
            (true, 2, 3) => message!(
                "pass ",
                [video],
                " to read a folder or a TIFF as one clip, or use a dictionary learned on pictures"
            ),
            (true, ..) => message!("use a dictionary learned on such data, or check ", [axes], " and ", [video]),
            (false, 2, 3) => message!(
                "pass ",
                [video],
                " to read a folder or a TIFF as one clip, or give ",
                [filter_size],
                " two sizes"
            ),
            (false, axes, _) => message!("give ", [filter_size], " one size for each of its {axes} axes"),
        };
        return fail(message!("its shape {shape} has other axes than the filters' {size}; ", (fix)));
    }
    if !shape.can_contain(size) && (boundary == Boundary::Circular || !size_is_fixed) {
        let fix = if size_is_fixed {
            message!("use smaller filters or ", [boundary = "reflect"])
        } else {
            message!("pass a smaller ", [filter_size])
        };
        if shape.extents()[0] < size.extents()[0] {
            return fail(message!(
                "the clip ({shape}) is shorter than the filters ({size}); give more frames, or ",
                (fix)
            ));
        }
        return fail(message!("the filters ({size}) are larger than this input ({shape}); ", (fix)));
    }
    match parallel::position(&signal.samples, |sample| !(sample as f32).is_finite()) {
        Some(at) => {
            let sample = signal.samples[at];
            fail(message!("sample {at} is {sample:e}; replace infinite and overflowing values by NaN"))
        }
        None => Ok(()),
    }
}

pub fn check_length(name: &str, shape: Shape) -> Result<()> {
    match shape.sizes().iter().all(|&size| size <= limits::MAX_AXIS_LENGTH) {
        true => Ok(()),
        false => Err(Error::data(
            name,
            format!("an axis exceeds the limit of {} samples; split the data", limits::MAX_AXIS_LENGTH),
        )),
    }
}
