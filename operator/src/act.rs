//! Takes a plan's steps.

use crate::api::Phase;
use crate::credentials::Keyring;
use crate::node::{self, Connection, Login};
use crate::observation::{Member, Observation, Place};
use crate::plan::{Goal, Plan, Step};
use crate::platform::Platform;

#[derive(Debug, thiserror::Error)]
enum StepError<E> {
    #[error(transparent)]
    Platform(E),
    #[error(transparent)]
    Node(#[from] node::Error),
    #[error("the node does not answer")]
    Silent,
}

pub struct Actor<'a> {
    pub goal: &'a Goal,
    pub observation: &'a Observation,
    pub keyring: &'a Keyring,
    pub login: &'a Login,
}

impl Actor<'_> {
    /// Tries every step, since none depends on another. The first failure replaces the plan's message.
    /// Returns those that were taken.
    pub async fn carry_out(&self, platform: &mut impl Platform, plan: &mut Plan) -> Vec<Step> {
        let (mut taken, mut failures) = (Vec::new(), Vec::new());
        for step in &plan.steps {
            match self.take(platform, step).await {
                Ok(()) => {
                    tracing::info!("took a step to {step}");
                    taken.push(step.clone());
                }
                // The next look finds the node gone, and says so.
                Err(StepError::Node(error)) if error.is_not_listening() => tracing::info!("could not {step}: {error}"),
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
        taken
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
            Step::Reload(place) => {
                platform.deliver(*place, &self.keyring.revision()).await.map_err(StepError::Platform)?;
                let (mut connection, _) = self.connect(*place).await?;
                return Ok(connection.reload_credentials(self.keyring).await?);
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
        Ok((Connection::open(address, self.login).await?, member))
    }
}
