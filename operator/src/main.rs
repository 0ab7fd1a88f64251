use std::process::ExitCode;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    slotwise_names::keep_modules_out();
    slotwise_operator::cli::run().await
}
