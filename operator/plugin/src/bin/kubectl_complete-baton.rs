//! kubectl runs a program of this name to complete `kubectl baton`.

use std::process::{Command, ExitCode};

fn main() -> std::io::Result<ExitCode> {
    let mut plugin = Command::new(std::env::current_exe()?.with_file_name("kubectl-baton"));
    let status = plugin
        .args(["__complete", "--"])
        .args(std::env::args_os().skip(1))
        .status()?;
    Ok(ExitCode::from(u8::from(!status.success())))
}
