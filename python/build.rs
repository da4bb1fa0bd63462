fn main() {
    // maturin does this itself, but the tests build with cargo alone.
    pyo3_build_config::add_extension_module_link_args();
}
