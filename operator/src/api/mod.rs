//! The `RedisCluster` resource. The CRD is generated from these types.

mod quantity;
mod rules;
mod spec;
mod status;
mod validate;

pub use spec::{Auth, RedisCluster, RedisClusterSpec, Resources, Scalar, Storage, WhenDeleted};
pub use status::{NodeStatus, Phase, RedisClusterStatus, Reshard, Role};
pub use validate::{Invalid, validate, validate_change};

/// The custom resource definitions, as YAML.
pub fn crds() -> String {
    let options = serde_saphyr::ser_options! { prefer_block_scalars: false };
    serde_saphyr::to_string_with_options(&rules::crd(), options).expect("a CRD is plain data")
}

/// The OpenAPI schema of a `RedisCluster`.
pub fn schema() -> serde_json::Value {
    rules::crd()["spec"]["versions"][0]["schema"]["openAPIV3Schema"].take()
}
