//! Checks every variant of every shader, without a device.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;

use dcsc_core::model::{DictionaryShape, ExampleSizes, ProblemSpec, WeightLayout, shapes};
use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use naga::{AddressSpace, Module, StorageAccess, TypeInner};

use super::super::adapter::probe_subgroup;
use super::super::admm::AdmmPlan;
use super::super::denoise::FilterPlan;
use super::super::dispatch::{Access, Buffers, Dispatch};
use super::super::kernel::Kernel;
use super::super::roofline;
use super::super::working_set::WorkingSetPlan;
use super::*;
use crate::verify::{TestProblem, masked, noise, widest_problem};

/// A dispatch of each kernel of each coder that suits the problem.
fn of_every_coder(problem: &TestProblem, limits: DeviceLimits) -> Vec<Dispatch> {
    let shapes = shapes(&problem.signals);
    let admm = AdmmPlan::new(&problem.spec, &shapes, limits).unwrap();
    [admm.pipeline_variants(), WorkingSetPlan::new(&problem.spec, &shapes, limits).unwrap().pipeline_variants()]
        .concat()
}

/// A dispatch of each kernel, for shapes that take every branch of the planner.
fn variants() -> HashMap<Kernel, Dispatch> {
    let tiny = DeviceLimits { binding_bytes: 2400, subgroup_size: None, ..DEFAULT_LIMITS };
    let cases: [(&[usize], &[usize], usize, DeviceLimits); 7] = [
        (&[90, 90], &[70, 70], 1, DEFAULT_LIMITS),
        (&[100, 100], &[11, 11], 1, DEFAULT_LIMITS),
        (&[512, 509], &[12, 12], 3, DEFAULT_LIMITS),
        (&[10, 26, 22], &[3, 5, 5], 3, DEFAULT_LIMITS),
        (&[108_000], &[128], 1, DEFAULT_LIMITS),
        (&[7], &[2], 64, DEFAULT_LIMITS),
        (&[20, 18], &[4, 5], 2, tiny),
    ];
    let pipeline_variants = |(sizes, size, channels, limits): (&[usize], &[usize], usize, DeviceLimits)| {
        let signals = noise(&[sizes, sizes][..1 + channels % 2], channels, 1);
        let problem = TestProblem::new(signals, 9, size);
        of_every_coder(&problem, limits)
    };
    let signals = masked(noise(&[&[20, 17]], 2, 1));
    let problem = TestProblem::new(signals, 9, &[4, 5]).with_weights(WeightLayout::PerCode).with_groups();
    let with_penalties = of_every_coder(&problem, DEFAULT_LIMITS);
    let probes = roofline::dispatches(&mut Buffers::default(), 1);
    cases
        .into_iter()
        .flat_map(pipeline_variants)
        .chain(with_penalties)
        .chain(
            [DEFAULT_LIMITS, DeviceLimits { workgroup_bytes: 8192, ..tiny }]
                .into_iter()
                .flat_map(|limits| of_every_coder(&widest_problem(), limits)),
        )
        .chain(
            [(&[40][..], true), (&[9, 9], false), (&[9, 9], true), (&[7, 7, 7], false)]
                .into_iter()
                .flat_map(|(sizes, is_correlated)| FilterPlan::new(shape(sizes), 3).pipeline_variants(is_correlated)),
        )
        .chain(probes)
        .chain([Dispatch::count_submission(Buffers::default().add("submission counter", 4))])
        .chain([probe_subgroup(&mut Buffers::default())])
        .map(|dispatch| (dispatch.kernel.clone(), dispatch))
        .collect()
}

fn uses_subgroups(kernel: &Kernel) -> bool {
    kernel.files().iter().any(|file| file.contains("subgroup"))
}

fn parse(kernel: &Kernel) -> Module {
    let source = kernel.source();
    naga::front::wgsl::parse_str(&source).unwrap_or_else(|error| panic!("{}", error.emit_to_string(&source)))
}

/// The paths of all files under `shaders/{folder}`, relative to `shaders/`. The list comes from the disk, because
/// cargo does not embed a new file until the crate is next compiled.
fn shader_files(folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders").join(folder)).unwrap();
    let files = |entry: std::fs::DirEntry| {
        let path = format!("{folder}{}", entry.file_name().to_str().unwrap());
        if entry.path().is_dir() { shader_files(&format!("{path}/")) } else { vec![path] }
    };
    entries.map(|entry| entry.unwrap()).flat_map(files).collect()
}

#[test]
fn every_shader_file_is_used_by_a_plan() {
    let used: BTreeSet<String> = variants().keys().flat_map(Kernel::files).collect();
    let unused: Vec<String> = shader_files("").into_iter().filter(|file| !used.contains(file)).collect();
    assert!(unused.is_empty(), "no plan uses {unused:?}");
}

#[test]
fn every_variant_is_valid_and_translates_for_vulkan_metal_and_direct3d() {
    for kernel in variants().keys() {
        let module = parse(kernel);
        let info = Validator::new(ValidationFlags::all(), Capabilities::SUBGROUP).validate(&module).unwrap();
        spv::write_vec(&module, &info, &spv::Options::default(), None).unwrap();
        // Subgroup operations need these versions of the two languages.
        let options = msl::Options { lang_version: (2, 3), ..Default::default() };
        msl::write_string(&module, &info, &options, &msl::PipelineOptions::default()).unwrap();
        let mut text = String::new();
        // Without the DXC compiler, Direct3D 12 has shader model 5.1 and no subgroups.
        let has_subgroups = uses_subgroups(kernel);
        let shader_model = if has_subgroups { hlsl::ShaderModel::V6_0 } else { hlsl::ShaderModel::V5_1 };
        let options = hlsl::Options { shader_model, ..Default::default() };
        let pipeline = hlsl::PipelineOptions::default();
        hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
        // On Direct3D 12, this built-in value is wrong except where the entry point itself reads it.
        assert!(!kernel.source().contains("num_workgroups"), "{kernel:?}");
    }
}

/// Naga does not enforce the standard's rules for uniformity, so `scripts/check-drivers` gives these files to Tint.
#[test]
#[ignore = "it only writes the files for scripts/check-drivers"]
fn write_every_variant() {
    let folder = std::env::var("DCSC_SHADER_FOLDER").unwrap();
    for (index, kernel) in variants().keys().enumerate() {
        // The standard requires this directive, and naga rejects it.
        let directive = if uses_subgroups(kernel) { "enable subgroups;" } else { "" };
        let name = format!("{}.{index}.wgsl", kernel.name().replace('/', "."));
        std::fs::write(Path::new(&folder).join(name), format!("{directive}{}", kernel.source())).unwrap();
    }
}

#[test]
fn every_kernel_of_the_working_set_fits_in_workgroup_memory() {
    let cases: [(&[usize], &[usize], usize, usize); 5] = [
        (&[16, 256], &[16, 1], 1, 4),
        (&[16, 64], &[16, 2], 1, 4),
        (&[10_000], &[200], 32, 32),
        (&[10_000], &[400], 16, 32),
        (&[10_000], &[12], 256, 32),
    ];
    for (sizes, size, channels, filters) in cases {
        let dictionary = DictionaryShape { filters, channels, filter_size: shape(size) };
        let spec = ProblemSpec::new(dictionary, ExampleSizes::of_shapes(&[shape(sizes)]));
        for (subgroup_size, total_positions) in [(None, 1 << 17), (Some(32), spec.total_positions)] {
            let limits = DeviceLimits { workgroup_bytes: 32 << 10, subgroup_size, ..DEFAULT_LIMITS };
            let plan = WorkingSetPlan::new(&ProblemSpec { total_positions, ..spec.clone() }, &[shape(sizes)], limits);
            for kernel in
                plan.unwrap().pipeline_variants().into_iter().map(|dispatch| dispatch.kernel).collect::<HashSet<_>>()
            {
                assert!(workgroup_bytes(&parse(&kernel)) as usize <= limits.workgroup_bytes, "{kernel:?}");
            }
        }
    }
}

fn workgroup_bytes(module: &Module) -> u32 {
    let shared = module.global_variables.iter().filter(|(_, global)| global.space == AddressSpace::WorkGroup);
    shared.map(|(_, global)| module.types[global.ty].inner.size(module.to_ctx())).sum()
}

#[test]
fn dispatches_match_their_shaders_and_the_default_limits() {
    let limits = wgpu::Limits::default();
    let of = |access: StorageAccess, read, write| if access.contains(StorageAccess::STORE) { write } else { read };
    for (kernel, dispatch) in variants() {
        let module = parse(&kernel);
        let mut accesses = Vec::new();
        let mut globals: Vec<_> = module.global_variables.iter().map(|(_, global)| global).collect();
        globals.sort_by_key(|global| global.binding.map(|binding| binding.binding));
        for global in globals {
            match (global.space, &module.types[global.ty].inner) {
                (AddressSpace::Uniform, TypeInner::Struct { members, .. }) => {
                    let kind = |ty| naga::common::wgsl::TypeContext::type_to_string(&module.to_ctx(), ty);
                    let declared = members.iter().map(|m| (m.name.clone().unwrap(), kind(m.ty), m.offset as usize));
                    let given = dispatch.fields.iter().map(|&(name, kind, at)| (name.to_owned(), kind.to_owned(), at));
                    assert_eq!(declared.collect::<Vec<_>>(), given.collect::<Vec<_>>(), "{kernel:?}");
                }
                (AddressSpace::Storage { access }, _) => accesses.push(of(access, Access::Read, Access::Write)),
                // Direct3D 12 promises loads from storage textures in only three formats.
                (AddressSpace::Handle, _) => panic!("{kernel:?} uses a texture"),
                _ => {}
            }
        }
        let given = dispatch.bindings.iter().map(|binding| binding.access);
        assert_eq!(accesses, given.collect::<Vec<_>>(), "{kernel:?}");
        assert!(accesses.len() <= limits.max_storage_buffers_per_shader_stage as usize, "{kernel:?}");
        assert!(workgroup_bytes(&module) <= limits.max_compute_workgroup_storage_size, "{kernel:?}");
        assert!(kernel.group_size() <= limits.max_compute_invocations_per_workgroup as usize, "{kernel:?}");
    }
}
