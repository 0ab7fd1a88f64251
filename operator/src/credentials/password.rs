use sha2::{Digest, Sha256};

/// Where a secret holds one.
pub const KEY: &str = "password";

/// 192 random bits in hexadecimal, which needs no quoting in a URL or a shell.
pub fn generate() -> Result<String, getrandom::Error> {
    let mut bytes = [0; 24];
    getrandom::getrandom(&mut bytes)?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// All of a file but one final line end.
pub fn parse(content: &[u8]) -> Option<String> {
    let text = str::from_utf8(content).ok()?;
    let text = text.strip_suffix('\n').unwrap_or(text);
    (!text.is_empty() && !text.contains(['\r', '\n'])).then(|| text.to_owned())
}

/// As ACL rules take it.
pub(super) fn hash(text: &str) -> String {
    format!("{:x}", Sha256::digest(text))
}

/// The ACL rules that allow the passwords with these hashes.
pub(super) fn rules(hashes: impl Iterator<Item = impl AsRef<str>>) -> String {
    hashes.map(|hash| format!("#{}", hash.as_ref())).collect::<Vec<_>>().join(" ")
}
