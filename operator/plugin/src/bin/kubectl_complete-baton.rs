//! The program that kubectl runs to complete `kubectl baton`. It passes the words on to the plugin.

use std::{
    env, io,
    process::{Command, ExitCode},
};

fn main() -> io::Result<ExitCode> {
    let plugin = env::current_exe()?.with_file_name("kubectl-baton");
    let status = Command::new(plugin)
        .args(["__complete", "--"])
        .args(env::args_os().skip(1))
        .status()?;
    if status.success() {
        Ok(ExitCode::SUCCESS)
    } else {
        Ok(ExitCode::FAILURE)
    }
}
