//! The `RedisCluster` and `RedisBackup` resources. The CRDs are generated from these types.

mod access;
mod backup;
mod bootstrap;
mod quantity;
mod rules;
mod spec;
mod status;
mod validate;

pub use access::{Auth, NetworkPolicy, Proxy, ServiceType, Tls, User};
pub use backup::{
    BackupPolicy, BackupSummary, RedisBackup, RedisBackupSpec, RedisBackupStatus, S3, TransferPhase, TransferStatus,
};
pub use bootstrap::{Bootstrap, RestoreStatus};
use kube::CustomResourceExt;
pub use spec::{Durability, RedisCluster, RedisClusterSpec, Resources, Scalar, Storage, WhenDeleted};
pub use status::{DataLoss, NodeStatus, Phase, RedisClusterStatus, Reshard, Role};
pub use validate::{Invalid, validate, validate_change};

/// An annotation with the ids of nodes that the user declares gone for good, data and all.
pub const GIVE_UP: &str = "slotwise.dev/give-up";
/// An annotation whose every new value replaces the credentials that the operator generates for itself and the nodes.
pub const ROTATE: &str = "slotwise.dev/rotate";

/// The custom resource definitions, as YAML.
pub fn crds() -> String {
    let yaml = |crd: serde_json::Value| {
        let options = serde_saphyr::ser_options! { prefer_block_scalars: false };
        serde_saphyr::to_string_with_options(&crd, options).expect("a CRD is plain data")
    };
    [rules::crd(), serde_json::json!(RedisBackup::crd())].map(yaml).join("---\n")
}

/// The OpenAPI schema of a `RedisCluster`.
pub fn schema() -> serde_json::Value {
    rules::crd()["spec"]["versions"][0]["schema"]["openAPIV3Schema"].take()
}
