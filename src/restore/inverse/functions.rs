//! The operator of `reconstruct`: two functions of the user's, whose results are checked.

use dcsc_base::{Array, Error, Result, Signal, four_digits, message};
use dcsc_core::model::{Dictionary, dot, norm};

use super::data_step::{Operator, noise};
use crate::io::from_array;
use crate::options::ReadOptions;

/// The pairs of random vectors on which the adjoint is tested.
const TRIALS: u64 = 4;
/// A relative mismatch above the first value gets a warning, and above the second value an error.
const MISMATCH_LIMITS: [f64; 2] = [1e-3, 0.1];
const POWER_ITERATIONS: usize = 20;
const NAME: &str = "the result of adjoint";

pub type Function<'a> = &'a mut dyn FnMut(Array) -> Result<Array>;

pub struct Functions<'a> {
    forward: Function<'a>,
    adjoint: Function<'a>,
    x_shape: Vec<usize>,
    y_shape: Vec<usize>,
    /// For each sample of the signals, its index in the user's x.
    order: Vec<usize>,
    /// The factor on both functions.
    scale: f64,
}

impl<'a> Functions<'a> {
    /// Also returns signals of zeros that have the form of x.
    pub fn new(
        y: &Array,
        [forward, adjoint]: [Function<'a>; 2],
        axes: Option<&str>,
        dictionary: Option<&Dictionary>,
    ) -> Result<(Self, Vec<Signal>)> {
        if y.is_complex() {
            return Err(Error::data("y", "it is complex; pass its two parts along a further axis"));
        } else if y.real.is_empty() || !y.numbers().all(f64::is_finite) {
            return Err(Error::data(
                "y",
                "it is empty, or holds values that are not finite; leave such values out of y and of the operator",
            ));
        }
        let x = adjoint(y.clone())?;
        let x_shape = x.shape().to_vec();
        let indices = Array::new(&x_shape, (0..x.real.len()).map(|index| index as f64).collect())?;
        let options = ReadOptions { axes: axes.map(str::to_owned), ..ReadOptions::default() };
        let mut signals = from_array(NAME, indices, &options, dictionary)?;
        let order = signals.iter().flat_map(|signal| &signal.samples).map(|&index| index as usize).collect();
        for signal in &mut signals {
            signal.samples.fill(0.0);
            signal.storage.depth = y.precision().into();
        }
        Ok((Self { forward, adjoint, x_shape, y_shape: y.shape().to_vec(), order, scale: 1.0 }, signals))
    }

    /// Tests that ⟨Ax, u⟩ = ⟨x, Aᵀu⟩ for random x and u. Returns a warning if the two differ only a little.
    pub fn test_adjoint(&mut self) -> Result<Option<String>> {
        let mut products = [Vec::new(), Vec::new()];
        let mut typical = 0.0;
        for trial in 0..TRIALS {
            let x = noise(self.order.len(), 2 * trial + 1);
            let forward = self.forward(&x)?;
            let u = noise(forward.len(), 2 * trial + 2);
            products[0].push(dot(&forward, &u));
            products[1].push(dot(&x, &self.adjoint(&u)?));
            // For a random u, the mean square of ⟨Ax, u⟩ is ‖Ax‖².
            typical += dot(&forward, &forward);
        }
        if typical == 0.0 {
            return Err(Error::Usage("forward returns only zeros; pass an operator that measures something".into()));
        }
        let [left, right] = &products;
        let mismatch_with = |factor: f64| {
            (left.iter().zip(right).map(|(left, right)| (left - factor * right).powi(2)).sum::<f64>() / typical).sqrt()
        };
        let (mismatch, factor) = (mismatch_with(1.0), dot(left, right) / dot(right, right));
        if mismatch <= MISMATCH_LIMITS[0] {
            return Ok(None);
        }
        let fix = match mismatch_with(factor) <= MISMATCH_LIMITS[0] {
            true => format!("multiply the result of adjoint by {}", four_digits(factor)),
            false => "forward must be linear, and adjoint must be its transpose, also at the borders".into(),
        };
        let percent = four_digits(100.0 * mismatch);
        let text = format!(
            "adjoint does not match forward: for random x and u, ⟨Ax, u⟩ and ⟨x, Aᵀu⟩ differ by {percent}%; {fix}"
        );
        if mismatch <= MISMATCH_LIMITS[1] { Ok(Some(text)) } else { Err(Error::Usage(text.into())) }
    }

    /// Divides the operator by its norm, which the power method estimates, and returns that norm.
    pub fn normalize(&mut self) -> Result<f64> {
        // The largest gain of most operators is for a constant.
        let mut x: Vec<f64> = noise(self.order.len(), 0).iter().map(|value| 1.0 + value).collect();
        for _ in 0..POWER_ITERATIONS {
            let length = norm(&x);
            x.iter_mut().for_each(|value| *value /= length);
            x = self.normal(&x)?;
        }
        self.scale = norm(&x).sqrt().recip();
        Ok(self.scale.recip())
    }
}

/// The values of a function's result, which must have this shape and be finite.
fn checked(result: Array, function: &str, shape: &[usize]) -> Result<Vec<f64>> {
    if result.shape() != shape {
        let found = result.shape();
        return Err(Error::Usage(message!("{function} returned the shape {found:?}, but must return {shape:?}")));
    } else if result.is_complex() {
        return Err(Error::Usage(message!(
            "{function} returned complex values; return their two parts along a further axis"
        )));
    } else if !result.numbers().all(f64::is_finite) {
        return Err(Error::Usage(message!(
            "{function} returned values that are not finite; it must be a linear function"
        )));
    }
    Ok(result.into_vec())
}

impl Operator for Functions<'_> {
    fn forward(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let mut values = vec![0.0; x.len()];
        self.order.iter().zip(x).for_each(|(&index, sample)| values[index] = self.scale * sample);
        checked((self.forward)(Array::new(&self.x_shape, values)?)?, "forward", &self.y_shape)
    }

    fn adjoint(&mut self, y: &[f64]) -> Result<Vec<f64>> {
        let values = checked((self.adjoint)(Array::new(&self.y_shape, y.to_vec())?)?, "adjoint", &self.x_shape)?;
        Ok(self.order.iter().map(|&index| self.scale * values[index]).collect())
    }
}
