//! Elects one replica through a Lease.
//!
//! Every write names the version that it read, so only one of two rivals succeeds. No clocks are compared: a rival takes
//! over once it has itself seen the Lease stand still for its duration, and the holder stops well before that.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, Client, ResourceExt};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::Error;
use crate::credentials::password;

const DURATION: Duration = Duration::from_secs(15);
/// How long the holder works on without a renewal.
const TENURE: Duration = Duration::from_secs(11);
const RENEWAL: Duration = Duration::from_secs(3);
const RETRY: Duration = Duration::from_secs(2);
const REQUEST_DEADLINE: Duration = Duration::from_secs(4);

pub struct Election {
    leases: Api<Lease>,
    name: String,
    identity: String,
    has_contact: AtomicBool,
}

/// A version of a rival's Lease, and when it was first seen.
type Sighting = Option<(Option<String>, Instant)>;

impl Election {
    pub fn new(client: Client, name: String) -> Result<Self, Error> {
        let identity = format!("{}_{:.8}", std::env::var("HOSTNAME").unwrap_or_default(), password::generate()?);
        Ok(Self { leases: Api::default_namespaced(client), name, identity, has_contact: AtomicBool::new(false) })
    }

    /// Whether the API server has ever answered.
    pub fn has_contact(&self) -> bool {
        self.has_contact.load(Relaxed)
    }

    /// Returns the time from which the tenure counts.
    pub async fn win(&self) -> Instant {
        let mut sighting = None;
        loop {
            let start = Instant::now();
            if self.attempt(&mut sighting).await == Some(true) {
                return start;
            }
            sleep(RETRY).await;
        }
    }

    /// Returns once this replica must stop working.
    pub async fn hold(&self, mut renewed: Instant) {
        let mut pause = RENEWAL;
        loop {
            let renewal = async {
                sleep(pause).await;
                (Instant::now(), self.attempt(&mut None).await)
            };
            match timeout_at(renewed + TENURE, renewal).await {
                Ok((start, Some(true))) => (renewed, pause) = (start, RENEWAL),
                Ok((_, None)) => pause = RETRY / 4,
                Ok((_, Some(false))) | Err(_) => return,
            }
        }
    }

    /// Spares the next leader the wait. If it fails, the Lease expires.
    pub async fn resign(&self) {
        let release = async {
            let mut lease = self.leases.get(&self.name).await?;
            if lease.spec.get_or_insert_default().holder_identity.take().as_ref() == Some(&self.identity) {
                self.leases.replace(&self.name, &PostParams::default(), &lease).await?;
            }
            kube::Result::<()>::Ok(())
        };
        let _ = timeout(REQUEST_DEADLINE, release).await;
    }

    /// Whether the Lease is now ours, if that could be found out.
    async fn attempt(&self, sighting: &mut Sighting) -> Option<bool> {
        let outcome = timeout(REQUEST_DEADLINE, self.claim(sighting)).await.unwrap_or(Err(Error::Timeout));
        self.has_contact.fetch_or(outcome.is_ok(), Relaxed);
        outcome.inspect_err(|error| tracing::warn!("cannot claim the lease: {error}")).ok()
    }

    async fn claim(&self, sighting: &mut Sighting) -> Result<bool, Error> {
        let metadata = ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() };
        let mut lease = self.leases.get_opt(&self.name).await?.unwrap_or(Lease { metadata, spec: None });
        let (version, now) = (lease.resource_version(), Some(MicroTime(Timestamp::now())));
        let spec = lease.spec.get_or_insert_default();
        let holder = spec.holder_identity.replace(self.identity.clone()).unwrap_or_default();
        if holder != self.identity {
            sighting.take_if(|(seen, _)| *seen != version);
            let (_, since) = sighting.get_or_insert((version.clone(), Instant::now()));
            if !holder.is_empty() && since.elapsed() < DURATION {
                return Ok(false);
            }
            spec.acquire_time = now.clone();
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
        }
        (spec.renew_time, spec.lease_duration_seconds) = (now, Some(DURATION.as_secs() as i32));
        match version {
            Some(_) => self.leases.replace(&self.name, &PostParams::default(), &lease).await?,
            None => self.leases.create(&PostParams::default(), &lease).await?,
        };
        Ok(true)
    }
}
