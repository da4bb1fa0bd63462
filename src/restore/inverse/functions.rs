//! The operator of `reconstruct`: two functions of the user's, whose results are checked.

use dcsc_base::{Array, Error, Medium, Result, Shape, Signal, four_digits, message};
use dcsc_core::model::{Dictionary, dot, norm};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::io::from_array;
use crate::options::ReadOptions;

/// The pairs of random vectors on which the adjoint is tested.
const TRIALS: u64 = 4;
/// A relative mismatch above the first value gets a warning, and above the second value an error.
const MISMATCH_LIMITS: [f64; 2] = [1e-3, 0.1];
const POWER_ITERATIONS: usize = 12;
/// An imaginary part of this relative size may be the rounding of f32.
const ROUNDING: f64 = 1e-5;
/// The shortest axis of y that is taken for a side of a picture, and the most such pictures that are looked at.
const MIN_SIDE: usize = 8;
const MAX_PLANES: usize = 64;
const NAME: &str = "the result of adjoint";

pub type Function<'a> = &'a mut dyn FnMut(Array) -> Result<Array>;

pub struct Functions<'a> {
    forward: Function<'a>,
    adjoint: Function<'a>,
    x_form: Form,
    y_form: Form,
    /// For each sample of the signals, its index among the numbers of the user's x.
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
        if y.real.is_empty() || !y.numbers().all(f64::is_finite) {
            return Err(Error::data(
                "y",
                "it is empty, or holds values that are not finite; leave such values out of y and of the operator",
            ));
        }
        let x = adjoint(y.clone())?;
        let norms: Vec<f64> =
            x.parts().map(|part| part.iter().map(|value| value * value).sum::<f64>().sqrt()).collect();
        let x_form = Form {
            shape: x.shape().to_vec(),
            is_complex: norms.get(1).is_some_and(|&norm| norm > ROUNDING * norms[0]),
        };
        let indices = x_form.array((0..x_form.length()).map(|index| index as f64).collect())?;
        let options = ReadOptions { axes: axes.map(str::to_owned), ..ReadOptions::default() };
        let mut signals = from_array(NAME, indices, &options, dictionary)?;
        let order = signals.iter().flat_map(|signal| &signal.samples).map(|&index| index as usize).collect();
        for signal in &mut signals {
            signal.samples.fill(0.0);
            signal.storage.depth = y.precision().into();
        }
        let y_form = Form { shape: y.shape().to_vec(), is_complex: y.is_complex() };
        Ok((Self { forward, adjoint, x_form, y_form, order, scale: 1.0 }, signals))
    }

    pub fn has_complex_x(&self) -> bool {
        self.x_form.is_complex
    }

    /// The samples of the signals that stand for the user's first estimate.
    pub fn samples_of(&self, start: Array) -> Result<Vec<f64>> {
        let numbers = self.x_form.numbers(start, "start has")?;
        Ok(self.order.iter().map(|&index| numbers[index]).collect())
    }

    pub fn forward(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let mut values = vec![0.0; x.len()];
        self.order.iter().zip(x).for_each(|(&index, sample)| values[index] = self.scale * sample);
        let y = (self.forward)(self.x_form.array(values)?)?;
        if y.is_complex() && !self.y_form.is_complex {
            return Err(Error::Usage("forward returned complex values, but y is real; return their real part".into()));
        }
        self.y_form.numbers(y, "forward returned")
    }

    pub fn adjoint(&mut self, y: &[f64]) -> Result<Vec<f64>> {
        let values = self.x_form.numbers((self.adjoint)(self.y_form.array(y.to_vec())?)?, "adjoint returned")?;
        Ok(self.order.iter().map(|&index| self.scale * values[index]).collect())
    }

    /// The real parts of an array like y, as pictures or lines.
    pub fn as_planes(&self, y: &[f64]) -> Option<Signal> {
        let mut sizes = self.y_form.shape.clone();
        // Short axes at the end hold channels, of which the first is enough.
        let mut stride = 1 + usize::from(self.y_form.is_complex);
        while let Some(channels) = sizes.pop_if(|size| *size < MIN_SIDE) {
            stride *= channels;
        }
        let axes = sizes.iter().rev().take(2).take_while(|&&size| size >= MIN_SIDE).count();
        let shape = Shape::new(&sizes[sizes.len() - axes..])?;
        Some(Signal::new(
            "",
            Medium::Array,
            shape,
            y.iter().step_by(stride).take(MAX_PLANES * shape.volume()).copied().collect(),
        ))
    }

    /// AᵀAx.
    pub fn normal(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let y = self.forward(x)?;
        self.adjoint(&y)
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

/// White noise of variance 1.
pub fn noise(length: usize, seed: u64) -> Vec<f64> {
    ChaCha8Rng::seed_from_u64(seed).sample_iter(rand_distr::StandardNormal).take(length).collect()
}

/// The form of x or y. A complex number counts as two real ones, so that Aᴴ is the transpose of A.
struct Form {
    shape: Vec<usize>,
    is_complex: bool,
}

impl Form {
    fn length(&self) -> usize {
        self.shape.iter().product::<usize>() * (1 + usize::from(self.is_complex))
    }

    fn array(&self, numbers: Vec<f64>) -> Result<Array> {
        let part = |first: usize| Array::new(&self.shape, numbers.iter().skip(first).step_by(2).copied().collect());
        if self.is_complex { Array::from_parts(part(0)?, part(1)?) } else { Array::new(&self.shape, numbers) }
    }

    /// The array must have this shape and be finite. A real form takes only its real part.
    fn numbers(&self, array: Array, subject: &str) -> Result<Vec<f64>> {
        let (found, shape) = (array.shape().to_vec(), &self.shape);
        let numbers = match (self.is_complex, array.is_complex()) {
            (true, false) => array.numbers().flat_map(|real| [real, 0.0]).collect(),
            (false, true) => array.numbers().step_by(2).collect(),
            _ => array.into_vec(),
        };
        if found != *shape {
            return Err(Error::Usage(message!("{subject} the shape {found:?}, but it must be {shape:?}")));
        } else if !numbers.iter().all(|number| number.is_finite()) {
            return Err(Error::Usage(message!("{subject} values that are not finite; all must be finite numbers")));
        }
        Ok(numbers)
    }
}
