//! Reads a `RedisCluster` from a file, as strictly as an API server would.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use kube::Resource;
use serde_json::Value;

use super::{Error, at};
use crate::api::{self, RedisCluster, RedisClusterSpec};

/// More than an API server would store.
const MAX_FILE_BYTES: u64 = 2 << 20;

pub fn load(path: &Path) -> Result<RedisCluster, Error> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)).map_err(at(path))?;
    parse(&bytes).map_err(|problem| Error::BadFile { path: path.to_owned(), problem })
}

/// Has the nodes' own parser read `spec.config`.
pub fn check_settings(path: &Path, spec: &RedisClusterSpec) -> Result<(), Error> {
    for (name, value) in spec.settings() {
        slotwise_config::check_setting(&name, &value).map_err(|problem| Error::BadFile {
            path: path.to_owned(),
            problem: format!("spec.config.{name}: {problem}"),
        })?;
    }
    Ok(())
}

fn parse(bytes: &[u8]) -> Result<RedisCluster, String> {
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err("is too large to be a RedisCluster".to_owned());
    }
    let documents: Vec<Value> = serde_saphyr::from_multiple(&decode(bytes)?).map_err(|error| error.to_string())?;
    let clusters: Vec<&Value> = documents.iter().filter(|it| it["kind"] == *RedisCluster::kind(&())).collect();
    let [document] = clusters[..] else {
        return Err(format!("holds {} documents with `kind: RedisCluster`, and needs one", clusters.len()));
    };
    let version = RedisCluster::api_version(&());
    if document["apiVersion"] != *version {
        return Err(format!("apiVersion must be {version}"));
    }
    let mut document = document.clone();
    check(&mut document, &api::schema(), "")?;
    for (field, command) in [("backup", "backup"), ("bootstrap", "restore")] {
        if !document["spec"][field].is_null() {
            return Err(format!("spec.{field} works only on Kubernetes; here, use `slotwise {command}`"));
        }
    }
    let name = document["metadata"]["name"].as_str().ok_or("metadata.name is missing")?;
    let spec: Option<RedisClusterSpec> =
        serde_json::from_value(document["spec"].clone()).map_err(|it| format!("spec: {it}"))?;
    let mut cluster = RedisCluster::new(name, spec.unwrap_or_default());
    cluster.metadata.annotations = serde_json::from_value(document["metadata"]["annotations"].clone())
        .map_err(|error| format!("metadata.annotations: {error}"))?;
    api::validate(name, &cluster.spec).map_err(|error| error.to_string())?;
    Ok(cluster)
}

/// UTF-8, or UTF-16 as Windows writes it. A resource starts with an ASCII character, so a zero byte tells the order.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text = String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()).ok();
        text.filter(|text| rest.is_empty() && !text.contains('\0')).ok_or("is not valid UTF-16; save it as UTF-8")
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line = bytes[..error.utf8_error().valid_up_to()].split(|&byte| byte == b'\n').count();
            format!("line {line} is not valid UTF-8; save the file as UTF-8")
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

/// Holds a value to the CRD's field names and types, and drops empty fields.
fn check(value: &mut Value, schema: &Value, path: &str) -> Result<(), String> {
    let (fits, expected) = match schema["type"].as_str() {
        Some("object") => (value.is_object(), "a mapping"),
        Some("array") => (value.is_array(), "a list"),
        Some("string") => (value.is_string(), "text"),
        Some("integer") => (value.as_i64().is_some_and(|number| i32::try_from(number).is_ok()), "a whole number"),
        Some("boolean") => (value.is_boolean(), "true or false"),
        _ => (
            schema["x-kubernetes-int-or-string"] != true || !(value.is_object() || value.is_array()),
            "text or a number",
        ),
    };
    if !fits {
        return Err(format!("{path} must be {expected}, not {value}"));
    }
    for (index, item) in value.as_array_mut().into_iter().flatten().enumerate() {
        if let Some(schema) = schema.get("items") {
            check(item, schema, &format!("{path}[{index}]"))?;
        }
    }
    let Some(fields) = value.as_object_mut() else { return Ok(()) };
    fields.retain(|name, field| !(field.is_null() || path.is_empty() && name == "status"));
    for (name, field) in fields {
        let path = format!("{path}{}{}", if path.is_empty() { "" } else { "." }, name.escape_debug());
        match schema["properties"].get(name).or(schema.get("additionalProperties")) {
            Some(schema) => check(field, schema, &path)?,
            None if schema.get("properties").is_none() || ["apiVersion", "kind", "metadata"].contains(&&*path) => {}
            None => return Err(format!("{path} is not a known field")),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::parse;

    const HEAD: &str = "apiVersion: slotwise.dev/v1alpha1\nkind: RedisCluster\nmetadata:\n  name: cache\n";

    #[test]
    fn reads_a_file_however_it_was_saved() {
        let text = format!("---\n{HEAD}spec:\n  shards: 5 # é\n  config: {{hz: 20, lazyfree-lazy-expire: yes}}\n");
        let marked = format!("\u{feff}{text}");
        let forms: [Vec<u8>; 6] = [
            text.replace('\n', "\r\n").into(),
            marked.clone().into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            format!("kind: Secret\n{text}---\n").into(),
        ];
        for form in forms {
            let spec = parse(&form).unwrap().spec;
            assert_eq!((spec.shards, spec.replicas_per_shard), (5, 1));
            assert_eq!(spec.settings().into_values().collect::<Vec<_>>(), ["20", "yes"]);
        }
    }

    #[test]
    fn a_spec_is_optional() {
        for rest in ["", "spec:\n", "spec:\n  shards:\n  auth:\n"] {
            assert_eq!(parse(format!("{HEAD}{rest}").as_bytes()).unwrap().spec, Default::default());
        }
    }

    #[test]
    fn a_refusal_names_the_field() {
        for (spec, complaint) in [
            ("{shards: 0}", "spec.shards must be from 1 to 500"),
            ("{shards: three}", "spec.shards must be a whole number"),
            ("{shards: 99999999999}", "spec.shards must be a whole number"),
            ("{replicas: 2}", "spec.replicas is not a known field"),
            ("{replicasPerShard: -1}", "spec.replicasPerShard must be from 0 to 9"),
            ("{config: {port: 1}}", "spec.config.port is managed by the operator"),
            ("{config: {requirepass-file: x}}", "spec.config.requirepass-file is managed by the operator"),
            ("{config: {Port: 1}}", "spec.config.Port is not a setting name"),
            (r#"{config: {hz: "1\nport 1"}}"#, "spec.config.hz must be one line"),
            ("{config: {save: [1, 2]}}", "spec.config.save must be text or a number"),
            ("{storage: {size: 1GB}}", "spec.storage.size must be a size"),
            ("{auth: {users: [{name: a, secretName: b, rules: '>pass'}]}}", "spec.auth.users[0].rules must be one"),
            ("{auth: {users: [{name: a, secretName: ../b, rules: ''}]}}", "spec.auth.users[0].secretName must be"),
            ("{auth: {users: [{name: default, secretName: b, rules: ''}]}}", "spec.auth.users[0].name must not"),
            ("{auth: {users: [{password: a}]}}", "spec.auth.users[0].password is not a known field"),
            ("{backup: {schedule: '@daily'}}", "spec.backup works only on Kubernetes; here, use `slotwise backup`"),
            ("{bootstrap: {backup: a}}", "spec.bootstrap works only on Kubernetes; here, use `slotwise restore`"),
            ("{storage: {}}", "missing field `size`"),
            ("{resources: {limits: {memory: lots}}}", "spec.resources.limits.memory must be a quantity"),
        ] {
            let error = parse(format!("{HEAD}spec: {spec}").as_bytes()).unwrap_err();
            assert!(error.contains(complaint), "{spec}: {error}");
        }
        assert!(parse(HEAD.replace("cache", "../up").as_bytes()).unwrap_err().starts_with("metadata.name"));
        assert!(parse(b"a: 1\nb: \xe9\n").unwrap_err().starts_with("line 2 is not valid UTF-8"));
        assert!(parse(b"").unwrap_err().contains("holds 0 documents"));
    }
}
