//! The CRD's rules, for resources that no API server has checked.

use super::rules::{MAX_NAME_LENGTH, MAX_REPLICAS, MAX_SETTINGS, MAX_SHARDS, MAX_VALUE_LENGTH, RESERVED_SUFFIXES};
use super::{RedisClusterSpec, User, quantity, rules};
use crate::settings;

#[derive(Debug, thiserror::Error)]
#[error("{field} {problem}")]
pub struct Invalid {
    field: String,
    problem: String,
}

fn require(holds: bool, field: &str, problem: &str) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid { field: field.escape_debug().to_string(), problem: problem.to_owned() }) }
}

fn is_identifier(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_lowercase())
        && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}

pub fn validate(name: &str, spec: &RedisClusterSpec) -> Result<(), Invalid> {
    validate_name(name)?;
    require((1..=MAX_SHARDS).contains(&spec.shards), "spec.shards", &format!("must be from 1 to {MAX_SHARDS}"))?;
    let replicas_fit = (0..=MAX_REPLICAS).contains(&spec.replicas_per_shard);
    require(replicas_fit, "spec.replicasPerShard", &format!("must be from 0 to {MAX_REPLICAS}"))?;
    require(!spec.cross_slot || spec.shards == 1, "spec.crossSlot", "needs spec.shards to be 1")?;
    validate_access(spec)?;
    if let Some(storage) = &spec.storage {
        require(storage.is_larger_than("0"), "spec.storage.size", "must be a size such as 1Gi")?;
    }
    for (kind, amounts) in spec.resources.iter().flat_map(|all| [("requests", &all.requests), ("limits", &all.limits)])
    {
        for (resource, amount) in amounts {
            let field = format!("spec.resources.{kind}.{resource}");
            require(quantity::parse(&amount.0).is_some(), &field, "must be a quantity such as 500m or 1Gi")?;
        }
    }
    validate_config(spec)
}

fn validate_name(name: &str) -> Result<(), Invalid> {
    let field = "metadata.name";
    require(is_identifier(name), field, "must start with a letter and hold only a-z, 0-9 and dashes")?;
    require(name.len() <= MAX_NAME_LENGTH, field, &format!("must be at most {MAX_NAME_LENGTH} characters long"))?;
    let reserved = RESERVED_SUFFIXES.iter().any(|suffix| name.ends_with(suffix));
    require(!reserved, field, &format!("must not end in {}", RESERVED_SUFFIXES.join(" or ")))
}

fn validate_access(spec: &RedisClusterSpec) -> Result<(), Invalid> {
    let RedisClusterSpec { auth, tls, .. } = spec;
    require(auth.enabled || auth.secret_name.is_none(), "spec.auth.secretName", "needs spec.auth.enabled")?;
    require(spec.credential_overlap_seconds >= 0, "spec.credentialOverlapSeconds", "must not be negative")?;
    if let Some(tls) = tls {
        let has_issuer = !tls.require_client_certificates || tls.secret_name.is_some();
        require(has_issuer, "spec.tls.requireClientCertificates", "needs spec.tls.secretName")?;
        tls.secret_name.iter().try_for_each(|name| validate_secret_name("spec.tls.secretName", name))?;
    }
    let few = auth.users.len() <= rules::MAX_USERS;
    require(few, "spec.auth.users", &format!("must hold at most {} users", rules::MAX_USERS))?;
    for (index, user) in auth.users.iter().enumerate() {
        let field = format!("spec.auth.users[{index}]");
        require(auth.users[..index].iter().all(|other| other.name != user.name), &field, "repeats a name")?;
        validate_user(&field, user)?;
    }
    Ok(())
}

fn validate_user(field: &str, User { name, secret_name, rules: words }: &User) -> Result<(), Invalid> {
    let (name_field, prefix) = (format!("{field}.name"), rules::RESERVED_USER_PREFIX);
    let plain = (1..=rules::MAX_USER_NAME_LENGTH).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.@".contains(&byte));
    require(plain, &name_field, &format!("must be 1 to {} letters, digits and -_.@", rules::MAX_USER_NAME_LENGTH))?;
    let free = name != "default" && !name.starts_with(prefix);
    require(free, &name_field, &format!("must not be default, or start with {prefix}"))?;
    validate_secret_name(&format!("{field}.secretName"), secret_name)?;
    let grants = words.len() <= rules::MAX_RULES_LENGTH
        && words.bytes().all(|byte| matches!(byte, b' '..=b'~'))
        && words.split_whitespace().all(|word| rules::RULE_STARTS.iter().any(|start| word.starts_with(start)));
    let problem = "must be one line that grants commands, keys and channels; the password goes in the Secret";
    require(grants, &format!("{field}.rules"), problem)
}

fn validate_secret_name(field: &str, name: &str) -> Result<(), Invalid> {
    let plain = name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.'));
    require(plain, field, "must be the name of a Secret")
}

fn validate_config(spec: &RedisClusterSpec) -> Result<(), Invalid> {
    require(spec.config.len() <= MAX_SETTINGS, "spec.config", &format!("must hold at most {MAX_SETTINGS} settings"))?;
    for (name, value) in &spec.config {
        let field = format!("spec.config.{name}");
        require(is_identifier(name) && name.len() <= 64, &field, "is not a setting name: use a-z, 0-9 and dashes")?;
        require(!settings::is_owned(name), &field, "is managed by the operator")?;
        let one_line = !value.0.contains(|letter: char| letter.is_ascii_control());
        require(one_line, &field, "must be one line, with no control characters")?;
        let short = value.0.chars().count() <= MAX_VALUE_LENGTH;
        require(short, &field, &format!("must be at most {MAX_VALUE_LENGTH} characters long"))?;
    }
    Ok(())
}

pub fn validate_change(old: &RedisClusterSpec, new: &RedisClusterSpec) -> Result<(), Invalid> {
    require(old.cross_slot == new.cross_slot, "spec.crossSlot", "cannot change")?;
    require(old.tls.is_some() == new.tls.is_some(), "spec.tls", "cannot be added or removed")?;
    require(old.storage.is_some() == new.storage.is_some(), "spec.storage", "cannot be added or removed")?;
    if let (Some(old), Some(new)) = (&old.storage, &new.storage) {
        require(!old.is_larger_than(&new.size), "spec.storage.size", "cannot shrink")?;
        require(old.storage_class_name == new.storage_class_name, "spec.storage.storageClassName", "cannot change")?;
    }
    Ok(())
}
