// The arguments of a kernel that walks a list without subgroups.

struct Workgroup {
    @builtin(workgroup_id) id: vec3u,
}

struct Lane {
    @builtin(local_invocation_index) index: u32,
}
