//! One pass over one cluster: observe, plan, act, report.

use std::time::Duration;

use futures::future::join_all;

use crate::api::{Phase, RedisCluster, RedisClusterStatus};
use crate::node::{self, Connection};
use crate::observation::{Member, Observation, Place};
use crate::plan::{self, Goal, Plan, Step};
use crate::platform::{Inventory, Platform};
use crate::report::{self, Notice};

pub struct Outcome {
    pub status: RedisClusterStatus,
    /// Steps that were taken and are worth telling.
    pub notices: Vec<Notice>,
}

impl Outcome {
    /// How long until the next pass, unless something is seen to change first.
    pub fn pause(&self) -> Duration {
        match self.status.phase {
            Phase::Ready => Duration::from_secs(15),
            Phase::Blocked => Duration::from_secs(5),
            _ => Duration::from_millis(500),
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum StepError<E> {
    #[error(transparent)]
    Platform(E),
    #[error(transparent)]
    Node(#[from] node::Error),
    #[error("the node does not answer")]
    Silent,
}

pub(crate) async fn reconcile(platform: &mut impl Platform, cluster: &RedisCluster) -> Outcome {
    let mut inventory = match platform.inventory().await {
        Ok(inventory) => inventory,
        Err(error) => return Outcome { status: report::blocked(cluster, error.to_string()), notices: Vec::new() },
    };
    let (password, trouble) = (inventory.password.take(), inventory.trouble.take());
    let mut observation = observe(inventory, password.as_deref()).await;
    observation.bootstrapped = cluster.status.as_ref().is_some_and(|status| status.bootstrapped);
    let goal = Goal::from(&cluster.spec);
    let mut plan = plan::plan(&goal, &observation);
    let actor = Actor { goal: &goal, observation: &observation, password: password.as_deref() };
    let notices = actor.carry_out(platform, &mut plan).await;
    if let Some(trouble) = trouble {
        (plan.phase, plan.message) = (Phase::Blocked, trouble);
    }
    Outcome { status: report::status(cluster, &observation, &plan), notices }
}

async fn observe(inventory: Inventory, password: Option<&str>) -> Observation {
    let members = inventory.members.into_iter().map(|(place, (mut member, address))| async move {
        if let Some(address) = address {
            member.presence = node::observe(address, password).await;
        }
        (place, member)
    });
    Observation {
        shards: inventory.shards,
        members: join_all(members).await.into_iter().collect(),
        bootstrapped: false,
    }
}

struct Actor<'a> {
    goal: &'a Goal,
    observation: &'a Observation,
    password: Option<&'a str>,
}

impl Actor<'_> {
    /// Tries every step, since none depends on another. The first failure replaces the plan's message.
    async fn carry_out(&self, platform: &mut impl Platform, plan: &mut Plan) -> Vec<Notice> {
        let (mut notices, mut failures) = (Vec::new(), Vec::new());
        for step in &plan.steps {
            match self.take(platform, step).await {
                Ok(()) => {
                    tracing::info!("took a step to {step}");
                    notices.extend(Notice::of_step(step));
                }
                Err(error) => {
                    tracing::warn!("failed to {step}: {error}");
                    // A node's other refusals come from acting on a picture that has since changed, and pass.
                    let lasting =
                        matches!(error, StepError::Platform(_) | StepError::Node(node::Error::SettingRefused(_)));
                    failures.push((lasting, format!("Failed to {step}: {error}")));
                }
            }
        }
        if let Some((lasting, message)) = failures.into_iter().min_by_key(|(lasting, _)| !lasting) {
            plan.message = message;
            plan.phase = if lasting { Phase::Blocked } else { plan.phase };
        }
        notices.dedup();
        notices
    }

    async fn take<P: Platform>(&self, platform: &mut P, step: &Step) -> Result<(), StepError<P::Error>> {
        let outcome = match step {
            Step::Provision { shard, size, settings } => platform.provision(*shard, *size, settings).await,
            Step::Shrink { shard, size } => platform.shrink(*shard, *size).await,
            Step::Restart(place) => platform.restart(*place).await,
            Step::Configure(place) => {
                let (mut connection, member) = self.connect(*place).await?;
                let configured = connection.configure(&member.settings, &self.goal.settings).await?;
                platform.record(*place, configured).await
            }
            Step::Tell(place, order) => {
                let (mut connection, _) = self.connect(*place).await?;
                return Ok(connection.obey(order).await?);
            }
        };
        outcome.map_err(StepError::Platform)
    }

    async fn connect<E>(&self, place: Place) -> Result<(Connection, &Member), StepError<E>> {
        let member = self.observation.members.get(&place).ok_or(StepError::Silent)?;
        let address = member.report().ok_or(StepError::Silent)?.address;
        Ok((Connection::open(address, self.password).await?, member))
    }
}
