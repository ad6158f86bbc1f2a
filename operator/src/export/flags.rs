//! The flags that say where exports go.

use std::path::PathBuf;

use hyper::Uri;

/// The destinations of usage records and of data-off changes.
#[derive(Debug, clap::Args)]
#[group(id = "export")]
pub struct ExportFlags {
    /// Append usage records to this file as JSON lines [default: standard output]
    #[arg(long, env = "BATON_USAGE_FILE", value_name = "PATH")]
    pub(super) usage_file: Option<PathBuf>,
    /// Also POST usage records to this URL
    #[arg(
        long,
        env = "BATON_USAGE_URL",
        hide_env_values = true,
        value_name = "URL",
        value_parser = parse_http_url
    )]
    pub(super) usage_url: Option<Uri>,
    /// POST to this URL when an IMS-registered UE turns mobile data off or on
    #[arg(
        long,
        env = "BATON_DATA_OFF_URL",
        hide_env_values = true,
        value_name = "URL",
        value_parser = parse_http_url
    )]
    pub(super) data_off_url: Option<Uri>,
}

/// Parses a flag's value as an HTTP or HTTPS URL.
fn parse_http_url(text: &str) -> Result<Uri, &'static str> {
    if let Ok(url) = text.parse::<Uri>()
        && matches!(url.scheme_str(), Some("http" | "https"))
    {
        return Ok(url);
    }
    Err("expected a URL that begins with http:// or https://")
}
