// Complex products, and the index of an invocation. Every kernel includes this file.

#include "two_complex.wgsl" if QUAD_ELEMENTS
#include "one_complex.wgsl" if !QUAD_ELEMENTS

fn times(a: Element, w: vec2f) -> Element {
    return a * w.x + times_i(a) * w.y;
}

fn conjugate(w: vec2f) -> vec2f {
    return vec2f(w.x, -w.y);
}

struct Invocation {
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
}

// Large dispatches are folded into two dimensions, so the last workgroups may have nothing to do.
fn group_index(id: Invocation) -> u32 {
    return id.group.y * id.groups.x + id.group.x;
}

fn flat_index(id: Invocation) -> u32 {
    return group_index(id) * GROUP + id.local;
}

// The coordinates (t, y, x) of a row-major index.
fn coordinates(index: u32, size: vec3u) -> vec3u {
    let row = index / size.z;
    return vec3u(row / size.y % size.x, row % size.y, index % size.z);
}
