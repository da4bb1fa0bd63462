//! Creates a plan's buffers and textures on the device.

use super::dispatch::{Access, Binding, BufferSpec};

const TEXTURE_FORMAT: wgpu::TextureFormat = wgpu::TextureFormat::Rgba32Float;

pub enum Resource {
    Buffer(wgpu::Buffer),
    Texture(wgpu::TextureView),
}

pub fn binding_type(binding: &Binding) -> wgpu::BindingType {
    use wgpu::{BindingType, BufferBindingType, StorageTextureAccess};
    let view_dimension = wgpu::TextureViewDimension::D2;
    let texture = |access| BindingType::StorageTexture { access, format: TEXTURE_FORMAT, view_dimension };
    match binding.access {
        Access::Read | Access::Write => {
            let ty = BufferBindingType::Storage { read_only: binding.access == Access::Read };
            BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None }
        }
        Access::ReadTexture => texture(StorageTextureAccess::ReadOnly),
        Access::WriteTexture => texture(StorageTextureAccess::WriteOnly),
    }
}

pub fn buffer(device: &wgpu::Device, label: &str, bytes: usize, usage: wgpu::BufferUsages) -> wgpu::Buffer {
    let label = Some(label);
    let size = bytes as u64;
    let usage = usage | wgpu::BufferUsages::COPY_DST;
    device.create_buffer(&wgpu::BufferDescriptor { label, size, usage, mapped_at_creation: false })
}

impl Resource {
    /// With `poison`, a resource that has no initial contents is filled with NaN.
    pub fn new(device: &wgpu::Device, queue: &wgpu::Queue, spec: &BufferSpec, poison: bool) -> Self {
        let nans = || f32::NAN.to_ne_bytes().repeat(spec.bytes / 4);
        let Some(width) = spec.texture_width else {
            let buffer =
                buffer(device, spec.label, spec.bytes, wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC);
            match &spec.contents {
                Some(contents) => queue.write_buffer(&buffer, 0, contents),
                None if poison => queue.write_buffer(&buffer, 0, &nans()),
                None => {}
            }
            return Self::Buffer(buffer);
        };
        use wgpu::TextureUsages as Usage;
        let size =
            wgpu::Extent3d { width: width as u32, height: (spec.bytes / 16 / width) as u32, depth_or_array_layers: 1 };
        let texture = device.create_texture(&wgpu::TextureDescriptor {
            label: Some(spec.label),
            size,
            mip_level_count: 1,
            sample_count: 1,
            dimension: wgpu::TextureDimension::D2,
            format: TEXTURE_FORMAT,
            usage: Usage::STORAGE_BINDING | Usage::COPY_DST,
            view_formats: &[],
            texture_binding_view_dimension: None,
        });
        if poison {
            let layout =
                wgpu::TexelCopyBufferLayout { offset: 0, bytes_per_row: Some(16 * size.width), rows_per_image: None };
            queue.write_texture(texture.as_image_copy(), &nans(), layout, size);
        }
        Self::Texture(texture.create_view(&Default::default()))
    }

    pub fn binding(&self) -> wgpu::BindingResource<'_> {
        match self {
            Self::Buffer(buffer) => buffer.as_entire_binding(),
            Self::Texture(view) => wgpu::BindingResource::TextureView(view),
        }
    }

    pub fn buffer(&self) -> &wgpu::Buffer {
        let Self::Buffer(buffer) = self else { panic!("the resource is a texture, not a buffer") };
        buffer
    }

    /// Whether the resource is a buffer that is smaller than `spec` asks for.
    pub fn is_smaller_than(&self, spec: &BufferSpec) -> bool {
        matches!(self, Self::Buffer(buffer) if buffer.size() < spec.bytes as u64)
    }
}
