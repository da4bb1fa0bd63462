//! The native objects inside Python's `Dictionary` and `Codes` classes.

use std::path::PathBuf;
use std::sync::Arc;

use dcsc_gpu::io::{self, ForeignArray, Layout};
use dcsc_gpu::{Array, Code, Complex, ComplexCode, LayerCodes, Message, Shape, Signal, draw};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;

use crate::convert::{Raise, from_numpy, named_arrays, named_to_python, spell, to_numpy};

/// Raises a failed write as an `OSError`.
fn raise_os_error(result: dcsc_gpu::Result<()>) -> PyResult<()> {
    result.map_err(|error| PyOSError::new_err(Message::from(error).spelled(spell)))
}

#[pyclass(frozen, module = "dcsc._native")]
pub struct Dictionary(pub dcsc_gpu::Dictionary);

#[pymethods]
impl Dictionary {
    #[new]
    fn new(filters: &Bound<'_, PyAny>) -> PyResult<Self> {
        dcsc_gpu::Dictionary::from_array(from_numpy(filters)?).map(Self).raise()
    }

    #[staticmethod]
    fn from_array_with_axes(filters: &Bound<'_, PyAny>, axes: Option<&str>) -> PyResult<Self> {
        io::import_dictionary(from_numpy(filters)?, axes).map(Self).raise()
    }

    #[staticmethod]
    fn from_bytes(data: &[u8]) -> PyResult<Self> {
        io::dictionary_from_bytes(data).map(Self).raise()
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf, axes: Option<String>, key: Option<String>) -> PyResult<Self> {
        let mut foreign = ForeignArray::default();
        foreign.axes = axes;
        foreign.key = key;
        py.detach(|| io::read_dictionary(&path, &foreign, &mut |_| {})).map(Self).raise()
    }

    #[staticmethod]
    fn builtin(is_colour: bool) -> PyResult<Self> {
        io::built_in_dictionary(is_colour).map(Self).raise()
    }

    #[staticmethod]
    fn concatenate(parts: Vec<PyRef<'_, Self>>) -> PyResult<Self> {
        dcsc_gpu::Dictionary::concatenate(&Vec::from_iter(parts.iter().map(|part| part.0.clone()))).map(Self).raise()
    }

    fn select(&self, indices: Vec<usize>) -> PyResult<Self> {
        self.0.select(&indices).map(Self).raise()
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        raise_os_error(py.detach(|| io::write_dictionary(&path, &self.0)))
    }

    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        io::dictionary_to_bytes(&self.0).raise()
    }

    fn export<'py>(&self, py: Python<'py>, layout: &str) -> PyResult<Bound<'py, PyAny>> {
        to_numpy(py, io::export_dictionary(&self.0, layout.parse().raise()?))
    }

    fn sizes(&self) -> Vec<Vec<usize>> {
        self.0.sizes().iter().map(|size| size.sizes().to_vec()).collect()
    }

    fn factors<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let (patterns, waveforms) = py.detach(|| self.0.factors());
        Ok((to_numpy(py, patterns)?, to_numpy(py, waveforms)?))
    }

    fn training(&self) -> String {
        serde_json::json!(self.0.training()).to_string()
    }

    fn png(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| draw::png(&self.0))
    }
}

/// The entries of each row of a CSR matrix.
fn split_rows<T>(offsets: &[usize], mut entries: impl Iterator<Item = T>) -> Vec<Vec<T>> {
    offsets.windows(2).map(|ends| entries.by_ref().take(ends[1].saturating_sub(ends[0])).collect()).collect()
}

/// The arrays of a component in the form that `decode` returns, or `None`.
fn component(py: Python<'_>, signals: dcsc_gpu::Result<Option<Vec<Signal>>>) -> PyResult<Option<Py<PyAny>>> {
    signals.raise()?.map(|signals| named_to_python(py, named_arrays(signals).raise()?)).transpose()
}

#[pyclass(frozen, module = "dcsc._native")]
pub struct Codes(pub dcsc_gpu::Codes);

#[pymethods]
impl Codes {
    /// Builds codes from a CSR matrix with one row for each example. A column's index is filter × volume + position.
    #[new]
    fn new(
        dictionary: &Dictionary,
        shape: Vec<usize>,
        offsets: Vec<usize>,
        columns: PyReadonlyArray1<'_, i64>,
        values: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let shape =
            Shape::new(&shape).ok_or_else(|| PyValueError::new_err("shape must be one to three sizes above 0"))?;
        let places = columns.as_slice()?.iter().map(|&column| column as usize);
        let places = places.map(|column| (column / shape.volume(), column % shape.volume()));
        let values = from_numpy(values)?;
        let codes = if values.is_complex() {
            let code = |((filter, position), &[re, im]): (_, &[f64; 2])| {
                ComplexCode::new(filter, position, Complex::new(re, im))
            };
            let examples = split_rows(&offsets, places.zip(values.into_vec().as_chunks().0).map(code));
            dcsc_gpu::Codes::new_complex(&dictionary.0, shape, examples)
        } else {
            let code = |((filter, position), value)| Code::new(filter, position, value);
            dcsc_gpu::Codes::new(&dictionary.0, shape, split_rows(&offsets, places.zip(values.into_vec()).map(code)))
        };
        codes.map(Self).raise()
    }

    #[staticmethod]
    fn from_dense(py: Python<'_>, maps: &Bound<'_, PyAny>, layout: &str, dictionary: &Dictionary) -> PyResult<Self> {
        let maps = from_numpy(maps)?;
        let layout: Layout = layout.parse().raise()?;
        py.detach(|| io::import_codes(maps, layout, &dictionary.0)).map(Self).raise()
    }

    #[staticmethod]
    fn from_bytes(data: &[u8]) -> PyResult<Self> {
        io::codes_from_bytes(data).map(Self).raise()
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| io::read_codes(&path)).map(Self).raise()
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        raise_os_error(py.detach(|| io::write_codes(&path, &self.0)))
    }

    fn to_bytes(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        py.detach(|| io::codes_to_bytes(&self.0)).raise()
    }

    fn export<'py>(&self, py: Python<'py>, layout: &str) -> PyResult<Bound<'py, PyAny>> {
        let layout: Layout = layout.parse().raise()?;
        to_numpy(py, py.detach(|| io::export_codes(&self.0, layout)).raise()?)
    }

    fn select(&self, indices: Vec<usize>) -> PyResult<Self> {
        self.0.select(&indices).map(Self).raise()
    }

    /// Each example has the flat indices and the values of its nonzero codes. A complex map counts as two real ones.
    fn replace(&self, examples: Vec<(PyReadonlyArray1<'_, i64>, PyReadonlyArray1<'_, f64>)>) -> PyResult<Self> {
        let codes = examples.iter().zip(self.0.examples()).map(|((indices, values), maps)| {
            let volume = maps.shape().volume();
            let code = |(&index, &value)| Code::new(index as usize / volume, index as usize % volume, value);
            indices.as_array().iter().zip(values.as_array()).map(code).collect()
        });
        self.0.replace(codes.collect()).map(Self).raise()
    }

    /// One row for each event: the example, the filter, the position, the seconds or NaN, the amplitude, and
    /// the phase or 0.
    fn events<'py>(&self, py: Python<'py>, dictionary: &Dictionary) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let events = py.detach(|| dcsc_gpu::events(&self.0, &dictionary.0)).raise()?;
        let cells = events.iter().flat_map(|event| {
            let indices = [event.example, event.filter].into_iter().chain(event.position.iter().copied());
            indices.map(|index| index as f64).chain([
                event.seconds.unwrap_or(f64::NAN),
                event.amplitude,
                event.phase.unwrap_or(0.0),
                event.score,
            ])
        });
        PyArray1::from_iter(py, cells).reshape([events.len(), 6 + dictionary.0.size().axes()])
    }

    fn background(&self, py: Python<'_>) -> PyResult<Option<Py<PyAny>>> {
        component(py, self.0.background())
    }

    fn outliers(&self, py: Python<'_>) -> PyResult<Option<Py<PyAny>>> {
        component(py, self.0.outliers())
    }

    fn is_complex(&self) -> bool {
        self.0.is_complex()
    }

    fn examples(&self) -> usize {
        self.0.examples().len()
    }

    fn filters(&self) -> usize {
        self.0.filters()
    }

    fn nonzeros(&self) -> usize {
        self.0.nonzeros()
    }

    fn density(&self) -> f64 {
        self.0.density()
    }

    fn model(&self) -> String {
        serde_json::json!(self.0.model()).to_string()
    }

    fn name_and_shape(&self, example: usize) -> (&str, Vec<usize>) {
        let maps = &self.0.examples()[example];
        (maps.name(), maps.shape().sizes().to_vec())
    }

    /// The filter and the position of each nonzero code of an example.
    fn indices<'py>(&self, py: Python<'py>, example: usize) -> PyResult<Bound<'py, PyArray2<i64>>> {
        let codes = self.0.complex_codes(&self.0.examples()[example]);
        let pairs = codes.iter().flat_map(|code| [code.filter as i64, code.position as i64]);
        PyArray1::from_iter(py, pairs).reshape([codes.len(), 2])
    }

    fn values<'py>(&self, py: Python<'py>, example: usize) -> PyResult<Bound<'py, PyAny>> {
        let codes = self.0.complex_codes(&self.0.examples()[example]);
        let numbers = codes.iter().flat_map(|code| code.split(self.0.parts())).map(|part| part.value).collect();
        let array = Array::from_numbers(vec![codes.len()], numbers, self.0.is_complex(), self.0.precision());
        to_numpy(py, array.expect("each code has one value"))
    }

    fn png(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| draw::codes_png(&self.0))
    }
}

/// The result of a layer's forward pass.
#[pyclass(frozen, module = "dcsc._native")]
pub struct Support(pub Arc<LayerCodes>);

#[pymethods]
impl Support {
    /// The flat indices of the nonzero codes, and their values.
    fn entries<'py>(&self, py: Python<'py>) -> (Bound<'py, PyArray1<i64>>, Bound<'py, PyArray1<f64>>) {
        let (indices, values) = self.0.entries().map(|(index, value)| (index as i64, value)).unzip();
        (PyArray1::from_vec(py, indices), PyArray1::from_vec(py, values))
    }
}
