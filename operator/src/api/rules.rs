//! What the API server enforces on apply. `validate` holds files to the same limits.

use kube::CustomResourceExt;
use schemars::{Schema, SchemaGenerator, json_schema};
use serde_json::{Value, json};

use super::{RedisCluster, quantity};
use crate::settings::{OWNED, OWNED_PREFIXES};

/// Keeps a shard's number to three digits.
pub const MAX_SHARDS: i32 = 500;
pub const MAX_REPLICAS: i32 = 9;
/// A pod's revision label is `<name>-<3 digits>-<10 characters>`, and a label holds 63.
pub const MAX_NAME_LENGTH: usize = 48;
/// The name of a cluster's Service must not be that of another cluster's.
pub const RESERVED_SUFFIXES: [&str; 2] = ["-nodes", "-proxy"];
/// These two keep a node's configuration within the 256 KiB that a pod's annotations hold.
pub const MAX_SETTINGS: usize = 100;
pub const MAX_VALUE_LENGTH: usize = 512;
pub const MAX_USERS: usize = 64;
pub const MAX_USER_NAME_LENGTH: usize = 64;
pub const MAX_RULES_LENGTH: usize = 2048;
/// The operator's own users start with this.
pub const RESERVED_USER_PREFIX: &str = "slotwise-";
/// How the words of a user's rules may start. That leaves out passwords, and switching a user on or off.
pub const RULE_STARTS: [&str; 12] =
    ["+", "-", "~", "%", "&", "(", ")", "all", "db=", "nocommands", "resetkeys", "resetchannels"];
pub const SECRET_NAME: &str = r"^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$";

pub fn config(_: &mut SchemaGenerator) -> Schema {
    let owned = format!("^({}|({}).*)$", OWNED.join("|"), OWNED_PREFIXES.join("|"));
    let no_key = |fault: &str, problem: &str| {
        json!({
            "rule": format!("!self.exists(key, {fault})"),
            "messageExpression": format!("'spec.config.%s {problem}'.format([self.filter(key, {fault})[0]])"),
            "message": format!("a key of spec.config {problem}"),
        })
    };
    json_schema!({
        "type": "object",
        "maxProperties": MAX_SETTINGS,
        "additionalProperties": {
            "x-kubernetes-int-or-string": true,
            "maxLength": MAX_VALUE_LENGTH,
            "pattern": r"^[^\x00-\x1f\x7f]*$",
        },
        "x-kubernetes-validations": [
            no_key("!key.matches('^[a-z][-a-z0-9]{0,63}$')", "is not a setting name: use a-z, 0-9 and dashes"),
            no_key(&format!("key.matches('{owned}')"), "is managed by the operator"),
        ],
    })
}

pub fn quantities(_: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "object",
        "additionalProperties": {"x-kubernetes-int-or-string": true, "minimum": 0, "pattern": quantity::PATTERN},
    })
}

pub fn pod_template(_: &mut SchemaGenerator) -> Schema {
    let texts = json!({"type": "object", "additionalProperties": {"type": "string"}});
    json_schema!({
        "type": "object",
        "properties": {
            "metadata": {"type": "object", "properties": {"labels": texts, "annotations": texts}},
            "spec": {"type": "object", "x-kubernetes-preserve-unknown-fields": true},
        },
    })
}

pub fn rule(rule: &str, message: &str) -> Value {
    json!({"rule": rule, "message": message})
}

fn name_rules() -> Value {
    let suffixes = RESERVED_SUFFIXES;
    json!([
        rule(
            &format!("self.metadata.name.size() <= {MAX_NAME_LENGTH}"),
            &format!("metadata.name must be at most {MAX_NAME_LENGTH} characters long"),
        ),
        rule(
            "self.metadata.name.matches('^[a-z][-a-z0-9]*$')",
            "metadata.name must start with a letter and hold only a-z, 0-9 and dashes",
        ),
        rule(
            &format!("!self.metadata.name.matches('({})$')", suffixes.join("|")),
            &format!("metadata.name must not end in {}", suffixes.join(" or ")),
        ),
    ])
}

fn storage_rules() -> Value {
    json!([
        rule(
            "isQuantity(self.size) && quantity(self.size).isGreaterThan(quantity('0'))",
            "spec.storage.size must be a size such as 1Gi",
        ),
        rule(
            "!isQuantity(self.size) || !quantity(self.size).isLessThan(quantity(oldSelf.size))",
            "spec.storage.size cannot shrink",
        ),
        rule(
            "has(self.storageClassName) == has(oldSelf.storageClassName) \
             && (!has(self.storageClassName) || self.storageClassName == oldSelf.storageClassName)",
            "spec.storage.storageClassName cannot change"
        ),
    ])
}

fn user_rules() -> Value {
    let starts = RULE_STARTS.map(|start| if start.len() == 1 { format!("[{start}]") } else { start.to_owned() });
    json!([
        rule(
            &format!("self.name != 'default' && !self.name.startsWith('{RESERVED_USER_PREFIX}')"),
            &format!("name must not be default, or start with {RESERVED_USER_PREFIX}"),
        ),
        rule(
            &format!("self.rules.matches('^ *(({})[!-~]* *)*$')", starts.join("|")),
            "rules must be one line that grants commands, keys and channels; the password goes in the Secret",
        ),
    ])
}

/// The derived CRD, with the rules that span fields or compare with the previous version.
pub fn crd() -> Value {
    const RULES: &str = "x-kubernetes-validations";
    let mut crd = json!(RedisCluster::crd());
    let root = &mut crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
    root[RULES] = name_rules();
    root["required"] = json!([]);
    let spec = &mut root["properties"]["spec"];
    spec["default"] = json!({});
    spec[RULES] = json!([
        rule("has(self.storage) == has(oldSelf.storage)", "spec.storage cannot be added or removed"),
        rule("!has(self.crossSlot) || !self.crossSlot || self.shards == 1", "spec.crossSlot needs spec.shards to be 1"),
        rule(
            "!has(self.crossSlot) || !has(oldSelf.crossSlot) || self.crossSlot == oldSelf.crossSlot",
            "spec.crossSlot cannot change"
        ),
        rule("has(self.tls) == has(oldSelf.tls)", "spec.tls cannot be added or removed"),
        rule("has(self.bootstrap) == has(oldSelf.bootstrap)", "spec.bootstrap cannot be added or removed"),
    ]);
    let fields = &mut spec["properties"];
    fields["storage"][RULES] = storage_rules();
    fields["bootstrap"][RULES] = json!([
        rule("has(self.backup) != has(self.s3)", "spec.bootstrap needs either backup or s3"),
        rule("self == oldSelf", "spec.bootstrap cannot change"),
    ]);
    fields["auth"][RULES] =
        json!([rule("self.enabled || !has(self.secretName)", "spec.auth.secretName needs spec.auth.enabled")]);
    fields["auth"]["properties"]["users"]["items"][RULES] = user_rules();
    fields["tls"][RULES] = json!([rule(
        "!self.requireClientCertificates || has(self.secretName)",
        "spec.tls.requireClientCertificates needs spec.tls.secretName",
    )]);
    crd
}
