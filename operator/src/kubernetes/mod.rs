//! Nodes as pods: a StatefulSet and a disruption budget for each shard.

mod backups;
mod controller;
mod election;
mod hosts;
mod notebook;
mod objects;
mod operator;
mod pass;
mod platform;
mod pods;
mod probes;
mod publish;
mod refusals;
mod remote;
mod upkeep;
mod vault;

pub use operator::{Options, run};
pub use remote::Remote;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", explain(.0))]
    Api(#[from] kube::Error),
    #[error("{kind} {name} exists already, and does not belong to this cluster")]
    NameTaken { kind: String, name: String },
    #[error("Secret {0} does not exist")]
    SecretMissing(String),
    #[error("Secret {0} belongs to an earlier cluster of this name, and is about to be deleted")]
    SecretOutgoing(String),
    #[error("Secret {0} needs the key `password`, with one line of text")]
    PasswordMissing(String),
    #[error("Secret {0} is damaged; delete it, and the operator makes new credentials")]
    KeyringDamaged(String),
    #[error("spec.backup.schedule cannot be followed: {0}")]
    Schedule(String),
    #[error("the pass took too long")]
    Timeout,
    #[error("the API server does not answer")]
    Unanswered,
    #[error("it has no RedisCluster resource; install the operator first")]
    NotInstalled,
    #[error("cannot find the Kubernetes cluster: {0}")]
    Config(#[from] kube::config::InferConfigError),
    #[error("cannot listen for {0}: {1}")]
    Listen(String, std::io::Error),
    #[error("the lease was lost, so another replica may be at work")]
    LeaseLost,
    #[error("cannot generate a password: {0}")]
    Random(#[from] getrandom::Error),
}

fn explain(error: &kube::Error) -> String {
    match error {
        kube::Error::Api(status) => status.message.clone(),
        other => other.to_string(),
    }
}

/// For deletions and patches whose object may have gone, or been replaced, since it was listed.
fn unless_gone<T>(outcome: kube::Result<T>) -> Result<(), Error> {
    match outcome {
        Err(kube::Error::Api(status)) if status.is_not_found() || status.is_conflict() => Ok(()),
        outcome => Ok(outcome.map(drop)?),
    }
}
