//! Generates the messages, and with the feature `grpc` the client and the server.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let files = ["gateway.proto", "checkpoint.proto", "inspection.proto"];
    for file in files {
        println!("cargo::rerun-if-changed={file}");
    }
    let with_grpc = cfg!(feature = "grpc");
    tonic_prost_build::configure()
        .build_client(with_grpc)
        .build_server(with_grpc)
        .compile_fds(protox::compile(files, ["."])?)?;
    Ok(())
}
