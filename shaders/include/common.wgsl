// Complex products, and the index of an invocation. Every kernel includes this file.

#include "two_complex.wgsl" if QUAD_ELEMENTS
#include "one_complex.wgsl" if !QUAD_ELEMENTS

fn times(a: Element, w: vec2f) -> Element {
    return a * w.x + times_i(a) * w.y;
}

fn conjugate(w: vec2f) -> vec2f {
    return vec2f(w.x, -w.y);
}

// A second view of the 256 bytes that hold the kernel's `Params`. The executor may run a dispatch in several parts, and
// the last word is the index of the part's first workgroup.
@group(0) @binding(15) var<uniform> param_words: array<vec4u, 16>;

// A kernel whose barriers depend on the workgroup's index must take `workgroup_id` as an argument of its own, because
// WGSL counts a whole struct as non-uniform if one member is.
fn workgroup_index(group: vec3u) -> u32 {
    return param_words[15].w + group.x;
}

// Zero, but no compiler can know that, or take the value to be uniform.
fn hidden_zero(lane: u32) -> u32 {
    return lane & param_words[15].z;
}

struct Invocation {
    @builtin(workgroup_id) group: vec3u,
    @builtin(local_invocation_index) local: u32,
}

fn group_index(id: Invocation) -> u32 {
    return workgroup_index(id.group);
}

fn flat_index(id: Invocation) -> u32 {
    return group_index(id) * GROUP + id.local;
}

// The coordinates (t, y, x) of a row-major index.
fn coordinates(index: u32, size: vec3u) -> vec3u {
    let row = index / size.z;
    return vec3u(row / size.y % size.x, row % size.y, index % size.z);
}
