//! A kernel: a shader file, and the constants that the shader is compiled with.

mod fft_line;
mod fft_stage;
mod source;

use std::hash::{Hash, Hasher};

pub use fft_line::LineFft;
pub use fft_stage::{FftStage, root};
use source::ShaderBuilder;
pub use source::shader_files;

const DEFAULT_GROUP_SIZE: usize = 128;

/// The WGSL type `Element`, on which the complex arithmetic of `common.wgsl` works.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Element {
    /// One complex number.
    Complex,
    /// Four real maps, as two complex numbers.
    Quad,
}

impl Element {
    pub fn bytes(self) -> usize {
        if self == Self::Quad { 16 } else { 8 }
    }
}

/// A WGSL constant and its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum ShaderConstant {
    Count(&'static str, usize),
    Flag(&'static str, bool),
}

impl Hash for ShaderConstant {
    /// Hashes only the value. Every dispatch hashes its kernel, and the variants of a shader have the same names.
    fn hash<H: Hasher>(&self, state: &mut H) {
        match *self {
            Self::Count(_, value) => value.hash(state),
            Self::Flag(_, value) => value.hash(state),
        }
    }
}

/// One variant of a shader. Equal kernels use one compiled pipeline.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Kernel {
    name: &'static str,
    group_size: usize,
    element: Element,
    stage: Option<FftStage>,
    constants: Vec<ShaderConstant>,
}

impl Kernel {
    /// The shader `shaders/{name}.wgsl`, with quads as elements and 128 invocations in a workgroup.
    pub fn new(name: &'static str) -> Self {
        Self { name, group_size: DEFAULT_GROUP_SIZE, element: Element::Quad, stage: None, constants: Vec::new() }
    }

    /// Sets the number of invocations in a workgroup, which the shader knows as `GROUP`.
    pub fn with_group_size(self, group_size: usize) -> Self {
        Self { group_size, ..self }
    }

    pub fn with_element(self, element: Element) -> Self {
        Self { element, ..self }
    }

    /// Sets the constants and the workgroup size that `fft.wgsl` needs for this stage.
    pub fn with_stage(self, stage: FftStage) -> Self {
        Self { stage: Some(stage), group_size: stage.line.slots() * stage.line.lines(), ..self }
    }

    /// Declares a `u32` constant, which may also be the bound of an unrolled loop.
    pub fn count(self, name: &'static str, value: usize) -> Self {
        self.counts([(name, value)])
    }

    /// Declares several `u32` constants.
    pub fn counts<const N: usize>(mut self, counts: [(&'static str, usize); N]) -> Self {
        self.constants.extend(counts.map(|(name, value)| ShaderConstant::Count(name, value)));
        self
    }

    /// Declares a `bool` constant, which may also be the condition of an `#include`.
    pub fn flag(mut self, name: &'static str, value: bool) -> Self {
        self.constants.push(ShaderConstant::Flag(name, value));
        self
    }

    /// The shader's path in `shaders/`, without the extension. Profiles and debug labels show this name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    pub fn group_size(&self) -> usize {
        self.group_size
    }

    pub fn element(&self) -> Element {
        self.element
    }

    /// The complete WGSL text: the constants, the included files and the shader.
    pub fn source(&self) -> String {
        self.assemble().finish()
    }

    /// The paths in `shaders/` of the shader and of all files that the shader includes.
    #[cfg(test)]
    pub fn files(&self) -> Vec<String> {
        self.assemble().files
    }

    fn assemble(&self) -> ShaderBuilder {
        let mut builder = ShaderBuilder::default();
        builder.count("GROUP", self.group_size).flag("QUAD_ELEMENTS", self.element == Element::Quad);
        for constant in &self.constants {
            match *constant {
                ShaderConstant::Count(name, value) => builder.count(name, value),
                ShaderConstant::Flag(name, value) => builder.flag(name, value),
            };
        }
        if let Some(stage) = self.stage {
            stage.declare_constants(&mut builder);
        }
        builder.shader(self.name);
        builder
    }
}
