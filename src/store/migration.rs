//! Brings the JSON of an older file to the present format. No other code knows about older formats.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use super::InputDigest;

/// The version that is written.
pub const FORMAT_VERSION: u64 = 2;

type Fields = Map<String, Value>;

/// Leaves a damaged `meta` as it is, for its reader to refuse.
pub fn migrate(meta: &mut Value) {
    let Some(meta) = meta.as_object_mut().filter(|meta| meta.get("version") == Some(&json!(1))) else { return };
    match meta.get("format").and_then(Value::as_str) {
        Some("dcsc-dictionary") => dictionary_1(meta),
        Some("dcsc-codes") => codes_1(meta),
        Some("dcsc-checkpoint") => checkpoint_1(meta),
        _ => None,
    };
}

/// Version 1 rounded the sample rate, and kept any other exact rate beside it.
fn dictionary_1(meta: &mut Fields) -> Option<()> {
    let training = meta.get_mut("training")?.as_object_mut()?;
    let exact = training.remove("fractional_sample_rate")?;
    training.insert("sample_rate".into(), exact).map(drop)
}

/// Version 1 stored only as much of the penalty as events need, as `fit`.
fn codes_1(meta: &mut Fields) -> Option<()> {
    let fit = meta.remove("fit").unwrap_or_default();
    let weighted = |key: &str, default: Value| fit["weighted"].get(key).cloned().unwrap_or(default);
    let model = [
        ("l1_weights", weighted("l1_weights", json!([]))),
        ("l2_weight", weighted("l2_weight", json!(0))),
        ("group_weight", json!(0)),
        ("non_negative_codes", json!(false)),
        // "other" also stood for a group penalty of unknown weight, for which events are refused in the same way.
        ("has_weight_maps", json!(fit == "other")),
        ("is_debiased", json!(fit == "least_squares")),
    ];
    meta.extend(model.map(|(key, value)| (key.into(), value)));
    for source in meta.get_mut("sources")?.as_array_mut()?.iter_mut().filter_map(Value::as_object_mut) {
        let tags = ["tiff", "video"].into_iter().find_map(|format| Some(json!({ format: source.remove(format)? })));
        source.extend(tags.map(|tags| ("tags".into(), tags)));
    }
    Some(())
}

/// Version 1 listed flags, with "none" for most defaults. The flags of the model are in its dictionary too.
fn checkpoint_1(meta: &mut Fields) -> Option<()> {
    let flags: BTreeMap<String, String> = serde_json::from_value(meta.remove("model")?).ok()?;
    let keyword = |flag: &str| flag.trim_start_matches('-').replace('-', "_");
    let mut options: BTreeMap<String, &str> = flags.iter().map(|(flag, text)| (keyword(flag), text.as_str())).collect();
    let off = ["scale_channels", "reject_outliers", "update"].map(|name| (name, "off"));
    for (name, default) in off.into_iter().chain([("restarts", "1"), ("crop", "none")]) {
        if options.get(name).is_none_or(|text| *text == "none") {
            options.insert(name.into(), default);
        }
    }
    let ratio = options.get("beta").and_then(|beta| beta.strip_prefix("a ratio of "));
    options.extend(ratio.map(|ratio| ("beta_ratio".into(), ratio)));
    meta.insert("options".into(), json!(options));
    meta.get_mut("solver").into_iter().for_each(solver_1);
    // The first release had a record for every example.
    let mut merged = Vec::new();
    InputDigest::append(&mut merged, serde_json::from_value::<Vec<_>>(meta.remove("inputs")?).ok()?);
    meta.insert("inputs".into(), json!(merged)).map(drop)
}

/// Version 1 had other names for parts of the solver's state, and its first release lacked some parts.
fn solver_1(state: &mut Value) {
    let Some(fields) = state.as_object_mut() else { return };
    fields.values_mut().for_each(solver_1);
    let renamed = [
        ("is_working_set", "has_no_rho"),
        ("tuning", "schedule"),
        ("most_momentum", "max_momentum"),
        ("at_rest", "is_stationary"),
        ("turns", "schedule"),
        ("least_objective", "lowest_objective"),
    ];
    for (old, new) in renamed {
        let value = fields.remove(old);
        fields.extend(value.map(|value| (new.into(), value)));
    }
    // A reader ignores the keys that its struct does not have.
    let centring = json!({"last_check": 0, "replaced": [], "cut": []});
    for (key, default) in [("floor", json!(0)), ("failures", json!(0)), ("doublings", json!(0)), ("centring", centring)]
    {
        fields.entry(key).or_insert(default);
    }
}
