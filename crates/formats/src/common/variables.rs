//! Chooses one of the named arrays of a file.

use dcsc_base::{Setting, message};

use crate::FormatResult;

/// The largest number of arrays that an error message lists.
const MAX_LISTED: usize = 40;

/// Selects one array in a file that may hold several. The default is the only array.
#[derive(Clone, Copy, Default)]
pub struct ArrayKey<'a> {
    pub name: Option<&'a str>,
    /// The keyword of the option that sets `name`, if there is one.
    pub option: Option<&'static str>,
}

impl ArrayKey<'_> {
    pub(crate) fn choose(self, variables: &[Variable]) -> FormatResult<usize> {
        // Scalars, such as a β or a sample rate, are not candidates.
        let is_array =
            |variable: &Variable| variable.shape.as_ref().is_none_or(|shape| shape.iter().any(|&size| size > 1));
        // MATLAB separates members with dots, and HDF5 with slashes.
        let dotted = |name: &str| name.trim_start_matches('/').replace('/', ".");
        let key = self.name.map(dotted);
        let named = |is_same: &dyn Fn(&str) -> bool| variables.iter().position(|variable| is_same(&variable.name));
        if let Some(index) = named(&|name| Some(name) == self.name).or_else(|| named(&|name| Some(dotted(name)) == key))
        {
            return Ok(index);
        }
        // A key may also name a struct, a cell or a group.
        let is_inside = |index: &usize| {
            let name = dotted(&variables[*index].name);
            key.as_ref().is_none_or(|key| name.strip_prefix(key).is_some_and(|rest| rest.starts_with(['.', '{', '('])))
        };
        let mut members: Vec<usize> = (0..variables.len()).filter(is_inside).collect();
        let mut found = members.iter().filter(|&&index| members.len() == 1 || is_array(&variables[index]));
        if let (Some(&index), None) = (found.next(), found.next()) {
            return Ok(index);
        }
        let absent = self.name.filter(|_| members.is_empty());
        if absent.is_some() {
            members.extend(0..variables.len());
        }
        if members.len() > MAX_LISTED {
            let size = |shape: &[u64]| shape.iter().fold(1u64, |count, &size| count.saturating_mul(size));
            members.sort_by_key(|&index| std::cmp::Reverse(variables[index].shape.as_deref().map(size)));
        }
        let describe = |Variable { name, shape, .. }: &Variable| match shape {
            Some(shape) => format!("`{name}` {shape:?}"),
            None => format!("`{name}` (not numbers)"),
        };
        let mut listed: Vec<String> =
            members.iter().take(MAX_LISTED).map(|&index| describe(&variables[index])).collect();
        listed.extend((members.len() > MAX_LISTED).then(|| format!("and {} more", members.len() - MAX_LISTED)));
        let listed = listed.join(", ");
        let absent = absent.map_or(String::new(), |name| format!("the file has no `{name}`; "));
        Err(match self.option {
            _ if variables.is_empty() => "the file holds no arrays; pass another file".into(),
            Some(name) => message!("{absent}pass ", (Setting { name, value: None }), " with one of {listed}").into(),
            None => format!("the file holds {listed}; save the array that you need in a separate file").into(),
        })
    }
}

/// One named entry in a file of several arrays.
pub struct Variable {
    pub name: String,
    /// `None` if the entry is not an array of numbers.
    pub shape: Option<Vec<u64>>,
    pub is_complex: bool,
}
