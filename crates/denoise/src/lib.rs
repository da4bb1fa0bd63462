//! Denoising, apart from its sparse coding: the model of the noise, and the filters on blocks. This crate opens no file
//! and no device. `docs/method.md` gives the method.

pub mod backend;
pub mod blocks;
mod coarse;
pub mod colours;
mod components;
mod cosine;
pub mod denoiser;
pub mod noise;

pub use components::Components;
pub use cosine::cosine;
