//! The size of a pixel in the TIFFs of ImageJ and OME. That of any other TIFF is meant for print.

use dcsc_base::Signal;

use super::description::output_layout;
use super::layout::TiffFlavour;

fn metres(unit: &str) -> Option<f64> {
    Some(match unit {
        "m" | "meter" => 1.0,
        "cm" => 1e-2,
        "mm" => 1e-3,
        "um" | "µm" | "μm" | "\\u00B5m" | "micron" | "microns" => 1e-6,
        "nm" => 1e-9,
        "Å" | "\\u00C5" => 1e-10,
        _ => return None,
    })
}

pub fn spacing(signal: &Signal) -> Option<[Option<f64>; 3]> {
    // This layout accounts for any resizing.
    let layout = output_layout(std::slice::from_ref(signal));
    let field = |key: &str| layout.fields.iter().find(|(own, _)| own == key).map(|(_, value)| value.as_str());
    let number = |key: &str| field(key)?.parse::<f64>().ok();
    let pixel = |axis: usize| layout.resolution.map(|ratios| f64::from(ratios[axis].1) / f64::from(ratios[axis].0));
    match layout.flavour {
        TiffFlavour::Ome => Some(["Z", "Y", "X"].map(|axis| {
            Some(
                number(&format!("PhysicalSize{axis}"))?
                    * metres(field(&format!("PhysicalSize{axis}Unit")).unwrap_or("µm"))?,
            )
        })),
        TiffFlavour::ImageJ => Some(
            [(number("spacing"), "zunit"), (pixel(0), "yunit"), (pixel(1), "unit")]
                .map(|(size, unit)| Some(size? * metres(field(unit).or(field("unit"))?)?)),
        ),
        _ => None,
    }
}
