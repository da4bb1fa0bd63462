//! Lists the arrays of an HDF5 file. In a MATLAB file, a struct is a group, and a cell is an array of references to
//! the members of the group `#refs#`.

use std::collections::HashSet;

use dcsc_base::limits;
use rust_hdf5::{DatatypeMessage, H5Dataset, H5File, H5Group, LinkClass};

use crate::FormatResult;

pub fn text_attribute(dataset: &H5Dataset, name: &str) -> Option<String> {
    dataset.attr(name).and_then(|attribute| attribute.read_string()).ok()
}

pub struct Listing<'a> {
    file: &'a H5File,
    matlab: bool,
    /// The paths that references have led to.
    visited: HashSet<String>,
    /// Links may form circles, so the objects are counted.
    objects: usize,
    datasets: Vec<(String, H5Dataset)>,
}

impl<'a> Listing<'a> {
    /// Every array with its name. A link is followed only if `key` leads through it, so that no array is listed twice.
    pub fn of(file: &'a H5File, matlab: bool, key: Option<&str>) -> FormatResult<Vec<(String, H5Dataset)>> {
        let mut listing = Self { file, matlab, visited: HashSet::new(), objects: 0, datasets: Vec::new() };
        if matlab {
            listing.add_struct(&file.root_group(), "", 0)?;
        } else if let Some((key, dataset)) = key.and_then(|key| Some((key, file.dataset(key).ok()?))) {
            listing.datasets.push((key.into(), dataset));
        } else {
            let names = file.dataset_names()?;
            limits::check_variables(names.len())?;
            let open = |name: String| Some((name.trim_start_matches('/').to_owned(), file.dataset(&name).ok()?));
            listing.datasets.extend(names.into_iter().filter_map(open));
        }
        Ok(listing.datasets)
    }

    fn add_struct(&mut self, group: &H5Group, name: &str, depth: usize) -> FormatResult<()> {
        if depth > limits::MAX_NESTING {
            return Err(format!("the groups are nested beyond the limit of {}", limits::MAX_NESTING).into());
        } else if group.attr("MATLAB_sparse").is_ok() {
            return Ok(());
        }
        for field in group.link_names()? {
            if field.starts_with('#') || !matches!(group.link_class(&field)?, LinkClass::Hard) {
                continue;
            }
            let path = format!("{}/{field}", group.name().trim_end_matches('/'));
            match self.file.dataset(&path) {
                // A field of an array of structs has a reference for each struct, and no class.
                Ok(list) if self.is_references(&list) && text_attribute(&list, "MATLAB_class").is_none() => {
                    self.add_referenced(&list, &|number| format!("{name}({number}).{field}"), depth)?;
                }
                _ if name.is_empty() => self.add_object(&path, field, depth)?,
                _ => self.add_object(&path, format!("{name}.{field}"), depth)?,
            }
        }
        Ok(())
    }

    fn is_references(&self, dataset: &H5Dataset) -> bool {
        self.matlab && matches!(dataset.datatype(), Ok(DatatypeMessage::Reference { .. }))
    }

    fn add_object(&mut self, path: &str, name: String, depth: usize) -> FormatResult<()> {
        self.objects += 1;
        limits::check_variables(self.objects)?;
        let Ok(dataset) = self.file.dataset(path) else {
            let group = self.file.root_group().group(path.trim_start_matches('/'));
            return group.map_or(Ok(()), |group| self.add_struct(&group, &name, depth + 1));
        };
        if self.is_references(&dataset) && depth < limits::MAX_NESTING {
            return self.add_referenced(&dataset, &|number| format!("{name}{{{number}}}"), depth);
        }
        // The labels inside a struct would crowd the list of arrays.
        if depth == 0 || text_attribute(&dataset, "MATLAB_class").is_none_or(|class| class != "char") {
            self.datasets.push((name, dataset));
        }
        Ok(())
    }

    fn add_referenced(&mut self, list: &H5Dataset, name: &dyn Fn(usize) -> String, depth: usize) -> FormatResult<()> {
        limits::check_variables(limits::check_shape(&list.shape()?)?)?;
        for (number, reference) in (1..).zip(list.read_references()?) {
            if let Some(path) = reference.path().filter(|path| self.visited.insert((*path).into())) {
                self.add_object(path, name(number), depth + 1)?;
            }
        }
        Ok(())
    }
}
