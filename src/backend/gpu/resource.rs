//! Creates a plan's buffers on the device. A texture holds a one-dimensional array that is cut into rows.

use super::dispatch::{Access, Binding, BufferSpec, Texel};
use super::sizes::TEXTURE_WIDTH;

pub enum Resource {
    Buffer(wgpu::Buffer),
    Texture(wgpu::TextureView),
}

fn format(texel: Texel) -> wgpu::TextureFormat {
    match texel {
        Texel::Floats => wgpu::TextureFormat::Rgba32Float,
        Texel::Words => wgpu::TextureFormat::Rgba32Uint,
        Texel::Pair => wgpu::TextureFormat::Rg32Uint,
    }
}

pub fn binding_type(Binding { buffer, access }: &Binding) -> wgpu::BindingType {
    use wgpu::{BindingType, BufferBindingType, StorageTextureAccess, TextureSampleType};
    let view_dimension = wgpu::TextureViewDimension::D2;
    let read_only = *access != Access::Write;
    match buffer.1 {
        None => {
            let ty = BufferBindingType::Storage { read_only };
            BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None }
        }
        Some(_) if *access == Access::Sample => {
            let sample_type = TextureSampleType::Float { filterable: false };
            BindingType::Texture { sample_type, view_dimension, multisampled: false }
        }
        Some(texel) => {
            let access = if read_only { StorageTextureAccess::ReadOnly } else { StorageTextureAccess::WriteOnly };
            BindingType::StorageTexture { access, format: format(texel), view_dimension }
        }
    }
}

pub fn buffer(device: &wgpu::Device, label: &str, bytes: usize, usage: wgpu::BufferUsages) -> wgpu::Buffer {
    let label = Some(label);
    let size = bytes as u64;
    let usage = usage | wgpu::BufferUsages::COPY_DST;
    device.create_buffer(&wgpu::BufferDescriptor { label, size, usage, mapped_at_creation: false })
}

pub fn rows(count: usize) -> wgpu::Extent3d {
    wgpu::Extent3d { width: TEXTURE_WIDTH as u32, height: count as u32, depth_or_array_layers: 1 }
}

pub fn row_layout(texel: Texel) -> wgpu::TexelCopyBufferLayout {
    wgpu::TexelCopyBufferLayout { offset: 0, bytes_per_row: Some(texel.row_bytes() as u32), rows_per_image: None }
}

impl Resource {
    /// With `poison`, a resource that has no initial contents is filled with NaN.
    pub fn new(device: &wgpu::Device, queue: &wgpu::Queue, spec: &BufferSpec, poison: bool) -> Self {
        let nans = |bytes: usize| f32::NAN.to_ne_bytes().repeat(bytes / 4);
        let Some(texel) = spec.texel else {
            let buffer =
                buffer(device, spec.label, spec.bytes, wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC);
            match &spec.contents {
                Some(contents) => queue.write_buffer(&buffer, 0, contents),
                None if poison => queue.write_buffer(&buffer, 0, &nans(spec.bytes)),
                None => {}
            }
            return Self::Buffer(buffer);
        };
        use wgpu::TextureUsages as Usage;
        let height = spec.bytes.div_ceil(texel.row_bytes());
        let texture = device.create_texture(&wgpu::TextureDescriptor {
            label: Some(spec.label),
            size: rows(height),
            mip_level_count: 1,
            sample_count: 1,
            dimension: wgpu::TextureDimension::D2,
            format: format(texel),
            usage: Usage::TEXTURE_BINDING | Usage::STORAGE_BINDING | Usage::COPY_DST,
            view_formats: &[],
            texture_binding_view_dimension: None,
        });
        if poison {
            queue.write_texture(
                texture.as_image_copy(),
                &nans(height * texel.row_bytes()),
                row_layout(texel),
                rows(height),
            );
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

    pub fn texture(&self) -> &wgpu::Texture {
        let Self::Texture(view) = self else { panic!("the resource is a buffer, not a texture") };
        view.texture()
    }
}
