//! Whether this node serves a request's slot, and where to send the client if not.

mod census;

use self::census::Census;
use super::admission::Refusal;
use super::{Context, Error, Flags, Request, Spec, Transaction};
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

    /// For a command inside a script, which cannot be postponed. The client was admitted for keys of `first_db`.
    pub fn check_route(&self, request: &Request<'_>, spec: &Spec, first_db: u32) -> Result<(), Error> {
        let Some(cluster) = &self.node.cluster else { return Ok(()) };
        check(cluster, self, request, spec, spec.flags).map_err(|refusal| match refusal {
            Refusal::Error(error) => error,
            Refusal::Postpone | Refusal::Yield(_) => TRY_AGAIN,
        })?;
        let is_importing = request.slot().is_some_and(|slot| cluster.route(slot) == Route::Importing);
        let may_be_at_source = is_importing && self.keys.db != first_db && Census::of(self, request).has_missing;
        if may_be_at_source { Err(TRY_AGAIN) } else { Ok(()) }
    }
}

/// A transaction in an open slot runs where all its keys are, in whichever databases it selects.
pub(super) fn check_transaction(context: &Context<'_>, transaction: &Transaction, slot: u16) -> Result<(), Error> {
    let Some(cluster) = context.node.cluster.as_ref().filter(|cluster| cluster.is_open(slot)) else { return Ok(()) };
    let (mut census, mut db) = (Census::default(), context.keys.db);
    for args in &transaction.queued {
        let args = args.slices();
        let request = Request::new(context.node, &args);
        match request.spec {
            Some(spec) if spec.name == "select" => db = context.database(args[1]).unwrap_or(db),
            _ => census.add(context, db, &request),
        }
    }
    check_open_slot(cluster, context, slot, &census)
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
    let is_served_here = route != Route::Elsewhere && route != Route::Importing || is_asking;
    let moved = || redirect("MOVED", slot, cluster.owner_endpoint(slot, context.is_tls()));
    let may_read_copy = context.session.reads_from_replica && !is_write;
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
        // A proxy means a message for the primary, whose reply counts its subscribers.
        (Route::Replicated, _)
            if is_channel && !(flags.contains(Flags::MAY_REPLICATE) && context.session.is_proxied) =>
        {
            Ok(())
        }
        (Route::Replicated, _) if may_read_copy && !cluster.is_open(slot) => Ok(()),
        (Route::Replicated | Route::Elsewhere, _) if !(may_read_copy && cluster.is_open(slot)) => moved(),
        _ if spec.flags.contains(Flags::MOVES_KEYS) => Ok(()),
        _ if !is_served_here && !Census::of(context, request).reaches_other_database => moved(),
        // `EXEC` looks at all the keys together.
        _ if context.session.transaction.is_some() => Ok(()),
        _ => check_open_slot(cluster, context, slot, &Census::of(context, request)),
    }
}

fn check_open_slot(cluster: &Cluster, context: &Context<'_>, slot: u16, census: &Census) -> Result<(), Error> {
    let is_leaving = matches!(cluster.route(slot), Route::Migrating | Route::Replicated);
    match census {
        Census { reaches_other_database: true, .. } => Err(TRY_AGAIN),
        Census { has_missing: false, .. } => Ok(()),
        Census { has_present: false, .. } if is_leaving => {
            redirect("ASK", slot, cluster.migration_target_endpoint(slot, context.is_tls()))
        }
        Census { has_several: true, .. } => Err(TRY_AGAIN),
        _ => Ok(()),
    }
}

fn redirect(code: &str, slot: u16, endpoint: Option<String>) -> Result<(), Error> {
    Err(endpoint.map_or(UNASSIGNED, |endpoint| Error::with_code(code, format_args!("{slot} {endpoint}"))))
}
