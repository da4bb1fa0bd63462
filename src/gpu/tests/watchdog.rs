//! No dispatch is so long that a desktop's watchdog would reset the GPU.

use dcsc_core::model::{DictionaryShape, ExampleSizes, ProblemSpec, Schedule};

use super::super::admm::AdmmPlan;
use super::super::device_limits::MAX_MULTIPLIES;
use super::super::working_set::WorkingSetPlan;
use super::*;

#[test]
fn the_parts_of_every_dispatch_are_short_and_cover_its_workgroups_once() {
    let limits = DeviceLimits { binding_bytes: 2 << 30, largest_binding_bytes: 2 << 30, ..DEFAULT_LIMITS };
    let cases: [(&[usize], &[usize], usize); 2] = [(&[1500, 2000], &[19, 19], 3), (&[1 << 21], &[1000], 1)];
    let mut longest = 0;
    for (sizes, size, channels) in cases {
        let shapes = [shape(sizes)];
        let dictionary = DictionaryShape { filters: 128, channels, filter_size: shape(size) };
        let mut spec = ProblemSpec::new(dictionary, ExampleSizes::of_shapes(&shapes));
        let mut dispatches = WorkingSetPlan::new(&spec, &shapes, limits).unwrap().pipeline_variants();
        for schedule in [Schedule::Fast, Schedule::Paper] {
            spec.requirements.schedule = schedule;
            dispatches.extend(AdmmPlan::new(&spec, &shapes, limits).unwrap().pipeline_variants());
        }
        for dispatch in dispatches {
            let groups = dispatch.groups;
            longest = longest.max(dispatch.load());
            let end = dispatch.into_parts(limits).into_iter().fold(0, |end, part| {
                assert!(part.load() <= MAX_MULTIPLIES && part.groups <= limits.max_groups, "{}", part.kernel.name());
                assert_eq!(part.first_group, end);
                end + part.groups
            });
            assert_eq!(end, groups);
        }
    }
    assert!(longest > 30 * MAX_MULTIPLIES);
}
