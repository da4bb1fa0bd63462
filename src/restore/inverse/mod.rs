//! Inverse problems: find x from y = Ax + noise, for a blur or for any linear operator A.

mod blur;
mod deblur;
mod denoiser;
mod functions;
mod least_squares;
mod psf;
mod reconstruct;
mod splitting;

pub use self::deblur::{deblur, forecast_deblurring};
pub use self::psf::Psf;
pub use self::reconstruct::reconstruct;

use dcsc_base::{Error, Result, message};

use crate::memory::MemoryBudget;
use crate::options::{Method, RestoreOptions};

/// The memory of the vectors of the splitting and of CG, for each sample of x.
const BYTES_PER_SAMPLE: f64 = 112.0;

fn check_options(options: &RestoreOptions) -> Result<()> {
    options.check()?;
    match options.method {
        Method::Best => Ok(()),
        _ => Err(Error::Usage(message!([method], " is only for denoise; leave it out"))),
    }
}

/// Returns the memory that the job needs besides its denoising.
fn check_memory(options: &RestoreOptions, input_bytes: usize, samples: usize) -> Result<f64> {
    let bytes = input_bytes as f64 + BYTES_PER_SAMPLE * samples as f64;
    MemoryBudget::new(options.max_memory, 1)
        .check(bytes, "crop the input, and restore the parts one by one")
        .map(|()| bytes)
}
