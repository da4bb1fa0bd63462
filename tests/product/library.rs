//! Tests of features that only the library has: arrays in memory, and interruption by the caller.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dcsc_gpu::io::{self, Layout};
use dcsc_gpu::{Array, Code, Codes, Dictionary, Error, Event, RestoreOptions, Shape, Signal, StopReason};
use ndarray::s;

use crate::support::*;

#[test]
fn arrays_keep_their_order_whatever_their_strides() {
    let x = noise(&[4, 5], 1);
    for view in
        [x.slice(s![.., ..]), x.slice(s![1..3, ..]), x.slice(s![..;-1, ..;2]), x.slice(s![.., ..]).reversed_axes()]
    {
        assert_eq!(Array::from(view).into_vec(), view.iter().copied().collect::<Vec<_>>());
    }
    assert_eq!(Array::from(x.clone().slice_move(s![1..3, ..])).into_vec(), x.as_slice().unwrap()[5..15]);
    assert!(Array::new(&[2, 3], vec![0.0; 5]).is_err() && Array::new(&[usize::MAX, 2], Vec::new()).is_err());
    for shape in [&[][..], &[3], &[0, 4], &[1, 0], &[1, 1, 1, 1, 1, 1]] {
        assert!(Signal::from_array("x", noise(shape, 1)).is_err() && Dictionary::from_array(noise(shape, 1)).is_err());
    }
}

#[test]
fn exports_round_trip_in_every_layout() {
    for (size, shape, axes) in
        [(&[4][..], &[9][..], "xck"), (&[4, 3], &[7, 6], "yxck"), (&[2, 4, 3], &[3, 7, 6], "yxtck")]
    {
        let filters = noise(&[&[3, 2], size].concat(), 1);
        let x = noise(&[&[2, 2], shape].concat(), 2);
        let dictionary = dictionary(&filters);
        let codes = encode(&x, &filters, &Device::Cpu64.options(2.0)).codes;
        for layout in [Layout::Sporco, Layout::Matlab, Layout::Npy] {
            let back = io::import_codes(io::export_codes(&codes, layout).unwrap(), layout, &dictionary).unwrap();
            assert!(codes.nonzeros() > 0 && dense(&back) == dense(&codes), "{layout} {size:?}");
        }
        let exported = io::export_dictionary(&dictionary, Layout::Sporco);
        assert_eq!(io::import_dictionary(exported, Some(axes)).unwrap(), dictionary);
        assert!(io::import_codes(noise(&[2, 5, 7, 6], 1), Layout::Npy, &dictionary).is_err());
    }
}

#[test]
fn constructed_codes_are_validated_and_duplicates_are_summed() {
    let dictionary = dictionary(&noise(&[2, 1, 3], 1));
    let shape = Shape::new(&[5]).unwrap();
    let codes =
        Codes::new(&dictionary, shape, vec![vec![Code::new(1, 4, 1.0), Code::new(0, 2, 0.0), Code::new(1, 4, 2.0)]]);
    assert_eq!(codes.unwrap().examples()[0].codes(), [Code::new(1, 4, 3.0)]);
    for code in [Code::new(2, 0, 1.0), Code::new(0, 5, 1.0), Code::new(0, 0, f64::NAN)] {
        assert!(Codes::new(&dictionary, shape, vec![vec![code]]).is_err());
    }
}

#[test]
fn selected_channels_stay_one_input_only_if_all_are_taken() {
    let filters = noise(&[2, 1, 3, 3], 1);
    let codes = encode(&noise(&[2, 3, 8, 8], 2), &filters, &Device::WorkingSet.options(1.0)).codes;
    let decode = |indices: &[usize]| dcsc_gpu::decode(&codes.select(indices).unwrap(), &dictionary(&filters)).unwrap();
    let all = decode(&[0, 1, 2, 3, 4, 5]);
    let some = decode(&[3, 4, 5, 1]);
    assert_eq!((&some[0], some.len()), (&all[1], 2));
    assert_eq!(some[1].values(), all[0].values().slice(s![1..2, .., ..]).into_dyn());
    assert!(codes.select(&[6]).is_err() && codes.select(&[]).is_err());
}

/// An interrupt flag, and an observer that sets the flag at the first progress event after iteration 0.
fn interrupting_observer() -> (Arc<AtomicBool>, impl FnMut(Event)) {
    let flag = Arc::new(AtomicBool::new(false));
    (flag.clone(), move |event| {
        if matches!(event, Event::Progress { iteration: 1.., .. }) {
            flag.store(true, Ordering::Relaxed);
        }
    })
}

#[test]
fn a_stopped_encoding_has_a_true_objective_and_a_stopped_restoration_is_an_error() {
    let x = noise(&[3, 1, 16, 16], 1);
    let filters = noise(&[4, 1, 3, 3], 2);
    for threads in [1, 3] {
        let (flag, mut observer) = interrupting_observer();
        let mut options = Device::WorkingSet.options(0.1);
        options.interrupt = Some(flag);
        let encode = || dcsc_gpu::encode(signals(&x), &dictionary(&filters), &options, &mut observer).unwrap();
        let encoded = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(encode);
        let has_codes: Vec<bool> = encoded.codes.examples().iter().map(|maps| !maps.codes().is_empty()).collect();
        // Further threads may have begun the later examples.
        assert!(has_codes[0] && (threads > 1 || has_codes == [true, false, false]));
        assert_eq!(encoded.report.stop_reason, StopReason::Interrupted);
        assert!((objective(&x, &filters, &dense(&encoded.codes), 0.1) / encoded.report.objective - 1.0).abs() < 1e-5);
    }

    let (flag, mut observer) = interrupting_observer();
    let mut options = RestoreOptions::default();
    options.interrupt = Some(flag);
    let pictures = io::samples(&Default::default()).unwrap();
    assert!(matches!(dcsc_gpu::denoise(pictures, &options, &mut observer), Err(Error::Interrupted)));
}
