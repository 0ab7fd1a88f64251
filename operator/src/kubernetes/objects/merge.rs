//! Lays `spec.podTemplate` over the generated pod.

use serde_json::Value;

/// Objects merge by key, and null removes a key. Lists of named things merge by name; anything else is replaced.
pub fn merge(base: &mut Value, overlay: &Value) {
    match (base, overlay) {
        (Value::Object(base), Value::Object(overlay)) => {
            for (key, value) in overlay {
                if value.is_null() {
                    base.remove(key);
                } else {
                    merge(base.entry(key).or_insert(Value::Null), value);
                }
            }
        }
        (Value::Array(base), Value::Array(overlay))
            if base.iter().chain(overlay).all(|item| identity(item).is_some()) =>
        {
            for item in overlay {
                match base.iter_mut().find(|existing| identity(existing) == identity(item)) {
                    Some(existing) => merge(existing, item),
                    None => base.push(item.clone()),
                }
            }
        }
        (base, overlay) => *base = overlay.clone(),
    }
}

/// One volume may be mounted twice, so a mount goes by its path.
fn identity(item: &Value) -> Option<&Value> {
    item.get("mountPath").or(item.get("name"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn merges_containers_by_name_and_replaces_plain_lists() {
        let mut pod = json!({"user": 1, "containers": [{"name": "node", "image": "a", "args": ["x"]}]});
        let overlay = json!({"user": null, "containers": [{"name": "side"}, {"name": "node", "args": ["y"]}]});
        super::merge(&mut pod, &overlay);
        assert_eq!(pod, json!({"containers": [{"name": "node", "image": "a", "args": ["y"]}, {"name": "side"}]}));
    }
}
