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
        // These two were released with the traits, which prost gives no message with a list of others.
        .message_attribute("baton.gateway.v1.Hello", "#[derive(Eq, Hash)]")
        .message_attribute("baton.gateway.v1.Health", "#[derive(Eq, Hash)]")
        .compile_fds(protox::compile(files, ["."])?)?;
    Ok(())
}
