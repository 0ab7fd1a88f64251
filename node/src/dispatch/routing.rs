//! Whether this node serves a request's slot, and where to send the client if not.

use super::admission::Refusal;
use super::{Context, Error, Flags, Request, Spec};
use crate::cluster::{Cluster, Health, Route};

const TRY_AGAIN: Error = Error::fixed("TRYAGAIN Multiple keys request during rehashing of slot");
const UNASSIGNED: Error = Error::fixed("CLUSTERDOWN Hash slot not served");
const DOWN: Error = Error::fixed("CLUSTERDOWN The cluster is down");
const READS_ONLY: Error = Error::fixed("CLUSTERDOWN The cluster is down and only accepts read commands");

#[inline]
pub(super) fn check(
    cluster: &Cluster,
    context: &Context<'_>,
    request: &Request<'_>,
    spec: &Spec,
    flags: Flags,
) -> Result<(), Refusal> {
    let health = cluster.health();
    let Some(slot) = request.slot() else {
        let touches_data = flags.intersects(Flags::WRITE | Flags::READONLY);
        let is_unfit = (touches_data && health == Health::Recovering) || has_missed_demotion(context, flags);
        return if is_unfit { Err(DOWN.into()) } else { Ok(()) };
    };
    let route = cluster.route(slot);
    if route != Route::Served || health != Health::Ok || request.crosses_slots {
        check_unusual(cluster, context, request, (spec, flags), (slot, route, health))?;
    }
    // The slot is being handed over or emptied, or this node's promotion has yet to stop it following.
    let is_in_transit =
        route != Route::Replicated && (context.keys.is_hidden(slot) || context.node.replication.is_replica());
    if is_in_transit { Err(Refusal::Postpone) } else { Ok(()) }
}

/// A proxy means a request without keys for a primary, and would get no `MOVED`.
fn has_missed_demotion(context: &Context<'_>, flags: Flags) -> bool {
    context.session.is_proxied
        && flags.intersects(Flags::WRITE | Flags::READONLY | Flags::MAY_REPLICATE)
        && !flags.contains(Flags::PUBSUB)
        && context.node.replication.is_replica()
}

impl Context<'_> {
    /// Whether the keys of a command, transaction or script must share a slot.
    pub fn is_bound_to_slots(&self) -> bool {
        let may_cross = self.session.is_proxied && self.settings.proxy_cross_slot;
        self.node.cluster.as_ref().is_some_and(|cluster| !(may_cross && cluster.is_one_shard()))
    }

    /// Whether the client came with TLS, and so is told of other nodes' TLS ports.
    pub fn is_tls(&self) -> bool {
        self.session.handle.ends.is_tls
    }

    /// For a command inside a script, which cannot be postponed.
    pub fn check_route(&self, request: &Request<'_>, spec: &Spec) -> Result<(), Error> {
        let Some(cluster) = &self.node.cluster else { return Ok(()) };
        check(cluster, self, request, spec, spec.flags).map_err(|refusal| match refusal {
            Refusal::Error(error) => error,
            Refusal::Postpone | Refusal::Yield(_) => TRY_AGAIN,
        })
    }
}

fn check_unusual(
    cluster: &Cluster,
    context: &Context<'_>,
    request: &Request<'_>,
    (spec, flags): (&Spec, Flags),
    (slot, route, health): (u16, Route, Health),
) -> Result<(), Error> {
    let (is_write, is_channel) = (flags.contains(Flags::WRITE), flags.contains(Flags::PUBSUB));
    let is_asking = context.session.is_asking || spec.flags.contains(Flags::ASKING);
    let redirect = |code, endpoint: Option<String>| {
        Err(endpoint.map_or(UNASSIGNED, |endpoint| Error::with_code(code, format_args!("{slot} {endpoint}"))))
    };
    match (route, health) {
        (Route::Unassigned, _) => Err(UNASSIGNED),
        _ if request.crosses_slots && context.is_bound_to_slots() => Err(Error::CROSS_SLOT),
        (_, Health::Down | Health::Recovering)
            if !(is_channel && context.settings.cluster_allow_pubsubshard_when_down) =>
        {
            Err(DOWN)
        }
        (_, Health::ReadsOnly) if is_write => Err(READS_ONLY),
        (Route::Served, _) => Ok(()),
        (Route::Migrating, _) if is_channel => Ok(()),
        (Route::Replicated, _) if is_channel && !flags.contains(Flags::MAY_REPLICATE) => Ok(()),
        (Route::Migrating | Route::Importing, _) if spec.flags.contains(Flags::MOVES_KEYS) => Ok(()),
        (Route::Migrating, _) => match census(context, request, spec) {
            Census { missing: false, .. } => Ok(()),
            Census { present: true, .. } => Err(TRY_AGAIN),
            _ => redirect("ASK", cluster.migration_target_endpoint(slot, context.is_tls())),
        },
        (Route::Importing, _) if is_asking => match census(context, request, spec) {
            Census { missing: true, several: true, .. } => Err(TRY_AGAIN),
            _ => Ok(()),
        },
        (Route::Replicated, _) if context.session.reads_from_replica && !is_write => Ok(()),
        _ => redirect("MOVED", cluster.owner_endpoint(slot, context.is_tls())),
    }
}

/// Which of a request's keys are here, in a slot that is moving key by key.
#[derive(Default)]
struct Census {
    present: bool,
    missing: bool,
    several: bool,
}

fn census(context: &Context<'_>, request: &Request<'_>, spec: &Spec) -> Census {
    let mut census = Census::default();
    spec.find_keys(request.args, |index, _| {
        let key = request.args[index];
        let is_here = context.keys.peek(key).is_some();
        census.present |= is_here;
        census.missing |= !is_here;
        census.several |= request.first_key.is_some_and(|first| first.bytes != key);
    });
    census
}
