//! The program `kubectl-baton`, which kubectl runs for `kubectl baton`.

#[tokio::main(flavor = "current_thread")]
async fn main() -> std::process::ExitCode {
    kubectl_baton::run().await
}
