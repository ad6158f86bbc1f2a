//! The entry point of `baton-operator`.

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    baton_operator::run().await
}
