//! The weights of a weighted ℓ1 penalty.

use std::sync::Arc;

use dcsc_base::{Array, Error, Result, parallel, short_number};

/// The weights W of the penalty β‖W·z‖₁. There is one weight for each filter, or one for each code.
#[derive(Debug, Clone)]
pub struct L1Weights {
    #[doc(hidden)]
    pub name: String,
    #[doc(hidden)]
    pub shape: Vec<usize>,
    #[doc(hidden)]
    pub values: Arc<Vec<f32>>,
}

impl L1Weights {
    /// Whether the weights vary with the position, and not only with the filter.
    pub fn has_maps(&self) -> bool {
        self.values.len() > *self.shape.iter().max().unwrap_or(&0)
    }

    /// Creates weights from an array with axes `k`, `k [t] [y] x` or `n k [t] [y] x`. Error messages refer to the
    /// array as `name`. Each weight must be from 0 to 1e12.
    pub fn from_array(name: &str, array: impl Into<Array>) -> Result<Self> {
        let array = array.into().into_real("ℓ1 weights").map_err(|problem| Error::data(name, problem))?;
        match array.iter().find(|weight| !(0.0..=1e12).contains(*weight)) {
            Some(weight) => Err(Error::data(
                name,
                format!("the array holds the weight {}; ℓ1 weights must be from 0 to 1e12", short_number(*weight)),
            )),
            None => Ok(Self::new(name, array.shape().to_vec(), array.iter().map(|&weight| weight as f32).collect())),
        }
    }

    pub fn new(name: &str, shape: Vec<usize>, values: Vec<f32>) -> Self {
        Self { name: name.to_owned(), shape, values: values.into() }
    }

    /// Whether any weight is so small that its codes are almost unpenalised.
    pub fn has_free_codes(&self) -> bool {
        parallel::min(&self.values) < 0.01
    }
}
