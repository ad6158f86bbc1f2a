fn main() -> Result<(), Box<dyn std::error::Error>> {
    let files = ["gateway.proto", "checkpoint.proto", "inspection.proto"];
    files
        .iter()
        .for_each(|file| println!("cargo::rerun-if-changed={file}"));
    tonic_prost_build::configure().compile_fds(protox::compile(files, ["."])?)?;
    Ok(())
}
