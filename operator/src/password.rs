//! The password that clients, replicas and the operator log in with.

/// 192 random bits in hexadecimal, which needs no quoting in a URL or a shell.
pub fn generate() -> Result<String, getrandom::Error> {
    let mut bytes = [0; 24];
    getrandom::getrandom(&mut bytes)?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// Reads a password file as a node does: all of it but one final line end.
pub fn parse(content: &[u8]) -> Option<String> {
    let text = str::from_utf8(content).ok()?;
    let text = text.strip_suffix('\n').unwrap_or(text);
    (!text.is_empty() && !text.contains(['\r', '\n'])).then(|| text.to_owned())
}
