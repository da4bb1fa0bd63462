//! Work for the GPU as plain data: buffers to make, and dispatches to run on them.

use rustfft::num_complex::Complex;

use super::kernel::Kernel;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct BufferId(pub usize);

#[derive(Debug)]
pub struct BufferSpec {
    pub label: &'static str,
    pub bytes: usize,
    /// Only tables have contents from the start.
    pub contents: Option<Vec<u8>>,
}

/// All buffers of a plan.
#[derive(Debug, Default)]
pub struct Buffers(pub Vec<BufferSpec>);

/// The largest element of any array, and so the least that may be bound.
const LEAST_BYTES: usize = 48;

impl Buffers {
    pub fn add(&mut self, label: &'static str, bytes: usize) -> BufferId {
        self.0.push(BufferSpec { label, bytes: bytes.max(LEAST_BYTES), contents: None });
        BufferId(self.0.len() - 1)
    }

    /// Grows a buffer that several steps share.
    pub fn reserve(&mut self, id: BufferId, bytes: usize) {
        self.0[id.0].bytes = self.0[id.0].bytes.max(bytes);
    }

    pub fn table(&mut self, contents: &[u8]) -> BufferId {
        if let Some(same) = self.0.iter().position(|spec| spec.contents.as_deref() == Some(contents)) {
            return BufferId(same);
        }
        let id = self.add("table", contents.len());
        self.0[id.0].contents = Some(contents.to_vec());
        id
    }

    /// Tables are made in f64, because a GPU's `sin` and `cos` may be off by 5e-4.
    pub fn complex_table(&mut self, values: &[Complex<f64>]) -> BufferId {
        let values: Vec<[f32; 2]> = values.iter().map(|value| [value.re as f32, value.im as f32]).collect();
        self.table(bytemuck::cast_slice(&values))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Binding {
    pub buffer: BufferId,
    pub writable: bool,
}

/// One run of a kernel. Parameters and buffers are added in the order that the shader declares them.
#[derive(Debug, Clone)]
pub struct Dispatch {
    pub kernel: Kernel,
    pub groups: usize,
    /// The shader's `Params`.
    pub words: Vec<u32>,
    /// The name, WGSL type and byte offset of each parameter, which a test holds against the shader.
    pub fields: Vec<(&'static str, &'static str, usize)>,
    pub bindings: Vec<Binding>,
    /// The bytes that it reads and writes, each byte counted once in each direction.
    pub traffic: usize,
}

impl Dispatch {
    pub fn groups(kernel: Kernel, groups: usize) -> Self {
        Self { kernel, groups, words: Vec::new(), fields: Vec::new(), bindings: Vec::new(), traffic: 0 }
    }

    /// One invocation for each of `count` things.
    pub fn each(kernel: Kernel, count: usize) -> Self {
        Self::groups(kernel, count.div_ceil(kernel.group_size()))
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

    pub fn reads(self, buffer: BufferId, bytes: usize) -> Self {
        self.bind(buffer, false, bytes)
    }

    /// Binds a `read_write` array, of which this many bytes move one way.
    pub fn writes(self, buffer: BufferId, bytes: usize) -> Self {
        self.bind(buffer, true, bytes)
    }

    pub fn updates(self, buffer: BufferId, bytes: usize) -> Self {
        self.bind(buffer, true, 2 * bytes)
    }

    /// [`Self::updates`] if `reads`, else [`Self::writes`].
    pub fn writes_or_updates(self, buffer: BufferId, bytes: usize, reads: bool) -> Self {
        self.bind(buffer, true, bytes * (1 + usize::from(reads)))
    }

    fn field(mut self, name: &'static str, kind: &'static str, words: &[u32]) -> Self {
        self.fields.push((name, kind, 4 * self.words.len()));
        self.words.extend(words);
        self
    }

    fn bind(mut self, buffer: BufferId, writable: bool, bytes: usize) -> Self {
        self.bindings.push(Binding { buffer, writable });
        self.traffic += bytes;
        self
    }
}
