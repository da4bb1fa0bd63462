// The length of a list as a uniform value, for a kernel that writes `starts`. The invocation that reads it is the one
// that owns the last start.

#include "lists.wgsl"

var<workgroup> shared_length: u32;

fn uniform_length(list: u32, lane: u32) -> u32 {
    if lane == (STARTS - 1u) % GROUP {
        shared_length = list_length(list);
    }
    return workgroupUniformLoad(&shared_length);
}
