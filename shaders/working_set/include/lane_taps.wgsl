// The taps of a filter that one lane takes. The kernel must declare `filters` in the layout of `arrange_filters.wgsl`.

#include "staged_region.wgsl" if STAGED
#include "unstaged_region.wgsl" if !STAGED

alias LaneTaps = array<vec4f, LANE_VECTORS>;

fn load_taps(index: u32, place: u32, lane: u32) -> LaneTaps {
    var taps: LaneTaps;
    for (var i = 0u; i < LANE_VECTORS; i++) { // unrolled
        taps[i] = filters[index + i * GROUP + first_tap(place, lane)];
    }
    return taps;
}
