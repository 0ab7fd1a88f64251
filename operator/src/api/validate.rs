//! The CRD's rules, for resources that no API server has checked.

use super::rules::{MAX_NAME_LENGTH, MAX_REPLICAS, MAX_SETTINGS, MAX_SHARDS, MAX_VALUE_LENGTH, RESERVED_SUFFIXES};
use super::{RedisClusterSpec, quantity};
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
    require(spec.auth.enabled || spec.auth.secret_name.is_none(), "spec.auth.secretName", "needs spec.auth.enabled")?;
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
    require(old.auth == new.auth, "spec.auth", "cannot change")?;
    require(old.storage.is_some() == new.storage.is_some(), "spec.storage", "cannot be added or removed")?;
    if let (Some(old), Some(new)) = (&old.storage, &new.storage) {
        require(!old.is_larger_than(&new.size), "spec.storage.size", "cannot shrink")?;
        require(old.storage_class_name == new.storage_class_name, "spec.storage.storageClassName", "cannot change")?;
    }
    Ok(())
}
