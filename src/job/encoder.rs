//! `encode`, and the `Encoder` that keeps its device and buffers from one call to the next.

use std::time::{Duration, Instant};

use dcsc_base::Result;
use dcsc_core::Observer;
use dcsc_core::model::{Codes, CodesInMemory, Dictionary};

use super::encode::{KeptBackend, plan_encoding};
use super::planner::Provided;
use super::report::Report;
use crate::coders::Device;
use crate::io::Inputs;
use crate::memory::MemoryBudget;
use crate::options::{DeviceOptions, SolveOptions};

/// Measuring the free memory takes as long as a small job, so a measurement serves for this long.
const MEMORY_MEASUREMENT_LIFE: Duration = Duration::from_millis(100);

/// The result of [`encode`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Encoded {
    pub codes: Codes,
    pub report: Report,
}

/// Finds the sparse codes of `inputs`.
///
/// Each example has its own ρ and stops by itself, so at a given β its codes do not depend on the other examples, or on
/// a GPU only within the tolerance. Only a target objective makes the examples stop together.
///
/// ```
/// use dcsc_gpu::{Array, Beta, Dictionary, Signal, SolveOptions};
///
/// let bump = Dictionary::from_array(Array::new(&[1, 1, 3], vec![0.6, 0.0, 0.8])?)?;
/// let signal = Signal::from_array("x", Array::new(&[1, 8], vec![0.0, 0.0, 3.0, 0.0, 4.0, 0.0, 0.0, 0.0])?)?;
/// let mut options = SolveOptions::default();
/// options.beta = Some(Beta::Value(1.0));
/// let codes = dcsc_gpu::encode(vec![signal], &bump, &options, &mut |_| {})?.codes;
/// let [code] = codes.examples()[0].codes() else { panic!("one code is enough") };
/// assert!(code.position == 3 && (code.value - 4.0).abs() < 1e-3);
/// assert_eq!(dcsc_gpu::decode(&codes, &bump)?[0].shape().sizes(), [8]);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn encode(
    inputs: impl Into<Inputs>,
    dictionary: &Dictionary,
    options: &SolveOptions,
    observer: Observer<'_>,
) -> Result<Encoded> {
    Encoder::default().encode(inputs, dictionary, options, observer)
}

/// Codes many inputs, one call after another. It keeps the open GPU with its pipelines, and the buffers of the last call.
///
/// Each call gives the codes that [`encode`] would, and may have other filters, options and sizes.
///
/// ```
/// use dcsc_gpu::{Array, Beta, Dictionary, Encoder, Signal, SolveOptions};
///
/// let bump = Dictionary::from_array(Array::new(&[1, 1, 3], vec![0.6, 0.0, 0.8])?)?;
/// let mut options = SolveOptions::default();
/// options.beta = Some(Beta::Value(1.0));
/// let mut encoder = Encoder::default();
/// for height in [1.0, 2.0] {
///     let window = Array::new(&[1, 6], vec![0.0, 3.0 * height, 0.0, 4.0 * height, 0.0, 0.0])?;
///     let codes = encoder.encode(vec![Signal::from_array("x", window)?], &bump, &options, &mut |_| {})?.codes;
///     assert!((codes.examples()[0].codes()[0].value - (5.0 * height - 1.0)).abs() < 1e-2);
///     options.initial_codes = Some(codes.into());
/// }
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
#[derive(Default)]
pub struct Encoder {
    free_memory: Option<(Instant, MemoryBudget)>,
    /// The GPU that these options selected.
    gpu: Option<(DeviceOptions, Device)>,
    backend: Option<KeptBackend>,
}

impl Encoder {
    /// As [`encode`].
    pub fn encode(
        &mut self,
        inputs: impl Into<Inputs>,
        dictionary: &Dictionary,
        options: &SolveOptions,
        observer: Observer<'_>,
    ) -> Result<Encoded> {
        self.encode_on(None, inputs.into(), dictionary, options, true, observer)
    }

    /// As [`encode`], on `device` if one is given. The PSNR and the duality gap are found only if `computes_quality`.
    pub(crate) fn encode_on(
        &mut self,
        device: Option<Device>,
        inputs: Inputs,
        dictionary: &Dictionary,
        options: &SolveOptions,
        computes_quality: bool,
        observer: Observer<'_>,
    ) -> Result<Encoded> {
        let DeviceOptions { kind, adapter, .. } = &options.device;
        if self.gpu.take_if(|(earlier, _)| (&earlier.kind, &earlier.adapter) != (kind, adapter)).is_some() {
            self.backend = None;
        }
        let gpu = self.gpu.as_ref().map(|(_, gpu)| gpu.clone());
        let provided = Provided { device, gpu, budget: options.max_memory.is_none().then(|| self.free_memory()) };
        let mut output = CodesInMemory::default();
        let outcome = plan_encoding(provided, inputs, dictionary, options, observer).and_then(|job| {
            let device = &job.planned.builder.device;
            if device.gpu_context().is_some() {
                self.gpu = Some((options.device.clone(), device.clone()));
            }
            job.run(computes_quality, &mut self.backend, &mut output, observer)
        });
        // A GPU that has failed must be opened again.
        let report = outcome.inspect_err(|_| *self = Self::default())?;
        Ok(Encoded { codes: Codes::join(output.parts, dictionary, &report.model), report })
    }

    fn free_memory(&mut self) -> MemoryBudget {
        self.free_memory.take_if(|(time, _)| time.elapsed() > MEMORY_MEASUREMENT_LIFE);
        self.free_memory.get_or_insert_with(|| (Instant::now(), MemoryBudget::new(None, 1))).1
    }
}
