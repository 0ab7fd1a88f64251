//! `slotwise failover`: makes a replica its shard's primary, losing no write.

use kube::ResourceExt;
use serde_json::json;

use super::Failure;
use super::target::{Target, select};
use crate::observation::Place;
use crate::plan::{Goal, Order, Promotion, Switchover, switchover};
use crate::terminal::Look;

const UNEVEN: &str = "The primaries are now spread unevenly over the hosts or zones, so the operator will soon switch \
                      over again. To keep primaries off a host, cordon it.";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("replica").required(true))]
pub struct Options {
    /// The cluster, unless there is only one
    name: Option<String>,
    /// The shard, whose most advanced replica is promoted
    #[arg(long, value_name = "NUMBER", group = "replica")]
    shard: Option<u16>,
    /// The replica to promote, such as cache-0-1
    #[arg(long, value_name = "NODE", group = "replica")]
    to: Option<String>,
    #[command(flatten)]
    target: Target,
}

pub async fn run(Options { name, shard, to, target }: Options) -> Result<(), Failure> {
    let remote = target.reach(name.as_deref()).await?;
    let cluster = remote.cluster(name.as_deref()).await?;
    let name = cluster.name_any();
    let named = select(&cluster, shard, to.as_deref())?[0];
    let (shard, wanted) = (named.shard, to.is_some().then_some(named));

    let login = remote.login(&cluster).await?;
    let seen = remote.observe(&cluster, &login).await?;
    let Switchover { from, to, upsets_placement } =
        switchover(&Goal::new(&cluster, String::new()), &seen, shard, wanted)
            .map_err(|reason| format!("cannot switch shard {shard} over: {reason}"))?;
    let address = seen.members[&to].report().ok_or("the replica does not answer")?.address;
    let promote = async {
        remote.connect(&cluster, (to, address), &login).await?.obey(&Order::Promote(Promotion::Switchover)).await
    };
    let [from, to] = [from, to].map(|place: Place| format!("{name}-{place}"));
    promote.await.map_err(|error| format!("cannot promote {to}: {error}"))?;

    let will_move = upsets_placement && !cluster.spec.paused;
    target.output.print(
        &json!({"name": name, "shard": shard, "from": from, "to": to, "willRebalance": will_move}),
        || {
            let mut lines = vec![format!("{to} is now the primary of shard {shard}, in place of {from}")];
            lines.extend(Look::of_output().wrap(if will_move { UNEVEN } else { "" }, 0));
            lines.join("\n")
        },
    );
    Ok(())
}
