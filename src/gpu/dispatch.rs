//! Work for the GPU as plain data: the buffers to create, and the dispatches to run on them.

use std::ops::Range;

use dcsc_core::model::Penalty;
use rustfft::num_complex::Complex;

use super::device_limits::{DeviceLimits, MAX_MULTIPLIES, split};
use super::kernel::Kernel;

/// The most steps of a program, which fill the space for a dispatch's parameters.
pub const PROGRAM_STEPS: usize = 14;
/// wgpu's default alignment of the offset of a storage binding.
pub const BINDING_ALIGNMENT: usize = 256;

/// An index into [`Buffers`], and the offset and the bytes of a part of that buffer, if not all of it is meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct BufferId(pub usize, pub Option<[usize; 2]>);

impl BufferId {
    /// `offset` must be a multiple of [`BINDING_ALIGNMENT`].
    pub fn part(self, offset: usize, bytes: usize) -> Self {
        Self(self.0, Some([offset, bytes]))
    }

    pub fn offset(self) -> usize {
        self.1.map_or(0, |[offset, _]| offset)
    }
}

#[derive(Debug)]
pub struct BufferSpec {
    pub label: &'static str,
    pub bytes: usize,
    /// The initial contents, after which the buffer is zero. A buffer without any must be written before it is read.
    pub contents: Option<Vec<u8>>,
}

/// All buffers of a plan.
#[derive(Debug, Default)]
pub struct Buffers(pub Vec<BufferSpec>);

/// The size of the largest element of any array. No binding may be smaller.
const MIN_BYTES: usize = 64;
const TABLE: &str = "table";

impl Buffers {
    pub fn add(&mut self, label: &'static str, bytes: usize) -> BufferId {
        self.0.push(BufferSpec { label, bytes: bytes.max(MIN_BYTES), contents: None });
        BufferId(self.0.len() - 1, None)
    }

    pub fn zeroed(&mut self, label: &'static str, bytes: usize) -> BufferId {
        let id = self.with_contents(label, &[]);
        self.reserve(id, bytes);
        id
    }

    pub fn with_contents(&mut self, label: &'static str, contents: &[u8]) -> BufferId {
        let id = self.add(label, contents.len());
        self.0[id.0].contents = Some(contents.to_vec());
        id
    }

    /// Returns a buffer that is too large for the device to bind, if there is one.
    pub fn too_large(&self, limits: DeviceLimits) -> Option<&BufferSpec> {
        self.0.iter().find(|spec| spec.bytes > limits.largest_binding_bytes)
    }

    /// Grows a buffer that several steps use to at least `bytes`.
    pub fn reserve(&mut self, id: BufferId, bytes: usize) {
        self.0[id.0].bytes = self.0[id.0].bytes.max(bytes);
    }

    /// Adds a buffer that is only read. Equal tables share one buffer.
    pub fn table(&mut self, contents: &[u8]) -> BufferId {
        let same = self.0.iter().position(|spec| spec.label == TABLE && spec.contents.as_deref() == Some(contents));
        same.map_or_else(|| self.with_contents(TABLE, contents), |index| BufferId(index, None))
    }

    /// Adds a table that was computed on the host in f64, because a GPU's `sin` and `cos` may be off by 5e-4.
    pub fn complex_table(&mut self, values: &[Complex<f64>]) -> BufferId {
        let values: Vec<[f32; 2]> = values.iter().map(|value| [value.re as f32, value.im as f32]).collect();
        self.table(bytemuck::cast_slice(&values))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Access {
    Read,
    Write,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Binding {
    pub buffer: BufferId,
    pub access: Access,
}

/// One run of a kernel. Parameters and buffers are added in the order that the shader declares them.
#[derive(Debug, Clone)]
pub struct Dispatch {
    pub kernel: Kernel,
    /// The index of the first workgroup, which is 0 unless this is a later part of a dispatch.
    pub first_group: usize,
    pub groups: usize,
    /// The contents of the shader's struct `Params`.
    pub words: Vec<u32>,
    /// The name, WGSL type and byte offset of each parameter. A test compares these with the shader.
    pub fields: Vec<(&'static str, &'static str, usize)>,
    pub bindings: Vec<Binding>,
    /// The number of bytes that the dispatch reads and writes. Each byte counts once in each direction.
    pub traffic: usize,
    /// The number of multiply-adds that the kernel's equation needs, or 0 if they are negligible beside the traffic.
    pub multiplies: usize,
    /// For a kernel that walks lists: the multiply-adds if every list were full.
    pub max_multiplies: usize,
    /// For a program: the index in `words` of its first step, and the most steps that it may have.
    program: Option<[usize; 2]>,
}

impl Dispatch {
    pub fn groups(kernel: Kernel, groups: usize) -> Self {
        Self {
            kernel,
            first_group: 0,
            groups,
            words: Vec::with_capacity(24),
            fields: Vec::with_capacity(12),
            bindings: Vec::with_capacity(8),
            traffic: 0,
            multiplies: 0,
            max_multiplies: 0,
            program: None,
        }
    }

    /// A dispatch with one invocation for each of `count` items.
    pub fn each(kernel: Kernel, count: usize) -> Self {
        let groups = count.div_ceil(kernel.group_size());
        Self::groups(kernel, groups)
    }

    pub fn count_submission(count: BufferId) -> Self {
        Self::groups(Kernel::new("submission_counter"), 1).index("step", 1).writes(count, 0)
    }

    /// An estimate of how long the dispatch may keep the device busy, in multiply-adds. A byte of traffic counts as ten.
    pub fn load(&self) -> usize {
        (10 * self.traffic).max(self.multiplies).max(self.max_multiplies)
    }

    /// Divides the workgroups into parts that the device can take, and that no watchdog interrupts.
    pub fn into_parts(self, limits: DeviceLimits) -> Vec<Self> {
        let max_groups = (self.groups as f64 * MAX_MULTIPLIES as f64 / self.load() as f64) as usize;
        if self.groups <= max_groups.min(limits.max_groups) {
            return vec![self];
        }
        let part = |groups: Range<usize>| {
            let of_part = |work: usize| (work as f64 * groups.len() as f64 / self.groups as f64) as usize;
            Self {
                first_group: self.first_group + groups.start,
                groups: groups.len(),
                traffic: of_part(self.traffic),
                multiplies: of_part(self.multiplies),
                max_multiplies: of_part(self.max_multiplies),
                ..self.clone()
            }
        };
        split(self.groups, max_groups.min(limits.max_groups)).map(part).collect()
    }

    pub fn index(self, name: &'static str, value: usize) -> Self {
        self.field(name, "u32", &[value as u32])
    }

    pub fn float(self, name: &'static str, value: f64) -> Self {
        self.field(name, "f32", &[(value as f32).to_bits()])
    }

    pub fn extents(mut self, name: &'static str, extents: [usize; 3]) -> Self {
        self.words.resize(self.words.len().next_multiple_of(4), 0);
        self.field(name, "vec3<u32>", &extents.map(|extent| extent as u32))
    }

    /// Adds a penalty, in the form that `shrinkage.wgsl` takes.
    pub fn penalty(mut self, name: &'static str, penalty: Penalty, rho: f64) -> Self {
        let values = penalty.shader_params(rho);
        self.words.resize(self.words.len().next_multiple_of(4), 0);
        self = self.field(name, "Penalty", &values.map(|value| (value as f32).to_bits()));
        // In a uniform buffer, a nested struct starts and ends at a multiple of 16 bytes.
        self.words.resize(self.words.len().next_multiple_of(4), 0);
        self
    }

    /// Adds a program of one step. The first parameter must be the number of steps.
    pub fn program(mut self, step: [u32; 4], max_steps: usize) -> Self {
        self.program = Some([self.words.len(), max_steps.min(PROGRAM_STEPS)]);
        self.field("program", "array<vec4<u32>, 14>", &step)
    }

    /// If this is a program with room for the steps of `next`, appends those and returns true.
    pub fn absorb(&mut self, next: &Self) -> bool {
        let Some([start, max_steps]) = self.program.filter(|_| self.program == next.program) else { return false };
        let is_same =
            (&self.kernel, &self.bindings, self.first_group) == (&next.kernel, &next.bindings, next.first_group);
        let fits = is_same && (self.words[0] + next.words[0]) as usize <= max_steps;
        if fits {
            self.words[0] += next.words[0];
            self.words.extend(&next.words[start..]);
        }
        fits
    }

    pub fn multiplies(self, multiplies: usize) -> Self {
        Self { multiplies, ..self }
    }

    pub fn max_multiplies(self, max_multiplies: usize) -> Self {
        Self { max_multiplies, ..self }
    }

    pub fn reads(self, buffer: BufferId, bytes: usize) -> Self {
        self.bind(buffer, Access::Read, bytes)
    }

    /// Binds a `read_write` array, of which `bytes` are either read or written.
    pub fn writes(self, buffer: BufferId, bytes: usize) -> Self {
        self.bind(buffer, Access::Write, bytes)
    }

    pub fn updates(self, buffer: BufferId, bytes: usize) -> Self {
        self.bind(buffer, Access::Write, 2 * bytes)
    }

    /// [`Self::updates`] if `reads`, else [`Self::writes`].
    pub fn writes_or_updates(self, buffer: BufferId, bytes: usize, reads: bool) -> Self {
        self.bind(buffer, Access::Write, bytes * (1 + usize::from(reads)))
    }

    fn field(mut self, name: &'static str, kind: &'static str, words: &[u32]) -> Self {
        self.fields.push((name, kind, 4 * self.words.len()));
        self.words.extend(words);
        self
    }

    fn bind(mut self, buffer: BufferId, access: Access, bytes: usize) -> Self {
        self.bindings.push(Binding { buffer, access });
        self.traffic += bytes;
        self
    }
}
