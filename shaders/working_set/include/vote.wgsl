// A vote among the first 64 invocations of a workgroup. Every invocation must call `vote`.

var<workgroup> votes: array<atomic<u32>, 2>;

// Returns a bit for each invocation that is in favour. The result is uniform, and the call is also a barrier.
fn vote(lane: u32, is_in_favour: bool) -> vec2u {
    if lane < 2u {
        atomicStore(&votes[lane], 0u);
    }
    workgroupBarrier();
    if is_in_favour {
        atomicOr(&votes[lane / 32u], 1u << (lane % 32u));
    }
    var bits = vec2u(workgroupUniformLoad(&votes[0]), 0u);
    if GROUP > 32u {
        bits.y = workgroupUniformLoad(&votes[1]);
    }
    return bits;
}

fn all_votes(bits: vec2u) -> u32 {
    return countOneBits(bits.x) + countOneBits(bits.y);
}

// The votes of the invocations before `lane`, which must be below 64.
fn votes_before(bits: vec2u, lane: u32) -> u32 {
    let below = (1u << (lane % 32u)) - 1u;
    return all_votes(bits & select(vec2u(below, 0u), vec2u(~0u, below), lane >= 32u));
}
