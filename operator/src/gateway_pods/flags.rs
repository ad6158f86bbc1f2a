//! The flags that shape every gateway's pod.

/// The settings that the pods of all pools have in common.
#[derive(Debug, clap::Args)]
pub struct PodFlags {
    /// The gateways' image. Without it the operator makes no pods, and you run every gateway
    #[arg(
        long = "gateway-image",
        env = "BATON_GATEWAY_IMAGE",
        requires = "operator_address"
    )]
    pub image: Option<String>,
    /// Where gateway pods find this operator
    #[arg(long, env = "BATON_OPERATOR_ADDRESS", value_name = "HOST:PORT")]
    pub(super) operator_address: Option<String>,
    /// The pull policy of the gateways' image
    #[arg(
        long = "gateway-pull-policy",
        env = "BATON_GATEWAY_PULL_POLICY",
        default_value = "IfNotPresent",
        value_parser = ["Always", "IfNotPresent", "Never"]
    )]
    pub(super) pull_policy: String,
    /// The Secrets with which to pull the gateways' image
    #[arg(
        long = "gateway-pull-secrets",
        env = "BATON_GATEWAY_PULL_SECRETS",
        value_delimiter = ','
    )]
    pub(super) pull_secrets: Vec<String>,
    /// How gateways write logs
    #[arg(
        long,
        env = "BATON_GATEWAY_LOG_FORMAT",
        default_value = "text",
        value_parser = ["text", "json"]
    )]
    pub(super) gateway_log_format: String,
}
