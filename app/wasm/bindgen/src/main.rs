//! `holdfast-bindgen MODULE.wasm OUT_DIR` writes the module's JavaScript glue and its types.

use wasm_bindgen_cli_support::Bindgen;

fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [module, out] = &arguments[..] else {
        anyhow::bail!("usage: holdfast-bindgen MODULE.wasm OUT_DIR");
    };
    Bindgen::new()
        .input_path(module)
        .out_name("content")
        .web(true)?
        .typescript(true)
        .omit_default_module_path(true)
        .remove_name_section(true)
        .generate(out)
}
