//! One thread's links to the nodes. Clients with the same user, protocol and database share one link to each node.

mod link;
mod outcome;

use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
pub use outcome::{Obstacle, Outcome, tell_from_refusal};
use tracing::debug;

use self::link::{Link, Ticket};
use super::Shared;
use super::batch::{Lane, Route};
use super::slot_map::{Server, SlotMap};
use crate::client::Client;
use crate::net::Readiness;

/// A link's token in the poller. It is odd, and never used again.
pub type LinkId = usize;

/// No link has this id.
pub const NO_LINK: LinkId = 0;

const GREETING_TIMEOUT: Duration = Duration::from_secs(3);
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// A link that has this much unsent takes no more.
const MAX_BACKLOG_BYTES: usize = 64 << 20;

/// A part on its way to a link.
pub struct Parcel<'a> {
    pub caller: usize,
    pub part: usize,
    pub route: &'a Route,
    pub request: &'a [u8],
    /// Where an `ASK` has sent it.
    pub asked: Option<&'a str>,
}

/// What links must have in common to be alike.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Purpose {
    address: SocketAddr,
    /// The user's place in memory, which the link keeps taken.
    user: usize,
    db: u32,
    is_resp3: bool,
}

impl Purpose {
    #[inline]
    fn new(address: SocketAddr, client: &Client) -> Self {
        let user = client.session.user.as_ref().map_or(0, |user| Arc::as_ptr(user).addr());
        Self { address, user, db: client.session.db, is_resp3: client.reply.is_resp3() }
    }
}

pub struct Links {
    shared: &'static Shared,
    registry: Registry,
    last_id: LinkId,
    all: HashMap<LinkId, Link>,
    common: HashMap<Purpose, LinkId>,
    /// Links that have been one client's own, and are free.
    spare: HashMap<Purpose, Vec<LinkId>>,
    /// Links with something new to write.
    dirty: Vec<LinkId>,
}

/// Is told a caller, one of its parts, and what became of it.
pub trait Report: FnMut(usize, usize, Outcome<'_>) {}

impl<F: FnMut(usize, usize, Outcome<'_>)> Report for F {}

impl Links {
    pub fn new(shared: &'static Shared, registry: Registry) -> Self {
        let (all, common, spare, dirty) = Default::default();
        Self { shared, registry, last_id: 1, all, common, spare, dirty }
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Queues a part. It is written by the next [`flush`](Self::flush), with all else for the same link.
    #[inline]
    pub fn send(&mut self, map: &SlotMap, client: &Client, parcel: &Parcel<'_>) -> Result<LinkId, Obstacle> {
        let asked = parcel.asked.and_then(|endpoint| map.at_endpoint(self.shared, endpoint));
        let server = asked.or_else(|| map.owner(parcel.route.slot)).ok_or_else(|| unserved("no node owns it"));
        let id = match parcel.route.lane {
            Lane::Shared => self.common_link(server?, client)?,
            Lane::Own => self.lease(server?, client)?,
            Lane::Watch(id) | Lane::Exec(id) => id,
        };
        let link = self.all.get_mut(&id).ok_or_else(|| unserved("the link to its node broke"))?;
        if parcel.route.lane != Lane::Shared && link.purpose != Purpose::new(link.purpose.address, client) {
            self.close(id);
            return Err(unserved("the client has changed its user, protocol or database"));
        }
        if link.backlog_bytes() > MAX_BACKLOG_BYTES {
            return Err(unserved("its node does not keep up"));
        }
        if !std::mem::replace(&mut link.is_dirty, true) {
            self.dirty.push(id);
        }
        parcel.route.scripts.iter().for_each(|digest| link.provide(&self.shared.scripts, digest));
        if asked.is_some() {
            link.push_aside(&[b"ASKING"]);
        }
        let frees_link = matches!(parcel.route.lane, Lane::Own | Lane::Exec(_));
        link.push(
            parcel.request,
            Some(Ticket { caller: parcel.caller, part: parcel.part, frees_link }),
            parcel.route.leading,
        );
        Ok(id)
    }

    #[inline]
    fn common_link(&mut self, server: &Server, client: &Client) -> Result<LinkId, Obstacle> {
        let purpose = Purpose::new(server.address, client);
        if let Some(id) = self.common.get(&purpose) {
            return Ok(*id);
        }
        let id = self.dial(server, client)?;
        self.common.insert(purpose, id);
        Ok(id)
    }

    /// A link for one client, until a part frees it or it is closed.
    pub fn lease(&mut self, server: &Server, client: &Client) -> Result<LinkId, Obstacle> {
        let spare = self.spare.get_mut(&Purpose::new(server.address, client)).and_then(Vec::pop);
        spare.map_or_else(|| self.dial(server, client), Ok)
    }

    #[cold]
    fn dial(&mut self, server: &Server, client: &Client) -> Result<LinkId, Obstacle> {
        let Some(user) = client.session.user.as_ref().filter(|_| server.is_alive) else {
            return Err(unserved("its node is silent"));
        };
        let failed = |cause: std::io::Error| Obstacle::Unserved(cause.to_string());
        let link = Link::open(self.shared, Purpose::new(server.address, client), user).map_err(failed)?;
        self.last_id += 2;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.registry.register(&mut SourceFd(&link.as_raw_fd()), Token(self.last_id), interest).map_err(failed)?;
        self.all.insert(self.last_id, link);
        Ok(self.last_id)
    }

    /// Reads and writes what a link's socket is ready for.
    pub fn serve(&mut self, id: LinkId, readiness: Readiness, scratch: &mut [u8], report: &mut impl Report) {
        let Some(link) = self.all.get_mut(&id) else { return };
        let mut is_freed = false;
        let received = link.receive(readiness, scratch, |ticket, outcome| {
            is_freed |= ticket.frees_link;
            report(ticket.caller, ticket.part, outcome);
        });
        match received.and_then(|()| link.transmit()) {
            Ok(()) if is_freed => self.spare.entry(link.purpose).or_default().push(id),
            Ok(()) => {}
            Err(obstacle) => self.fail(id, &obstacle, report),
        }
    }

    pub fn flush(&mut self, scratch: &mut [u8], report: &mut impl Report) {
        while let Some(id) = self.dirty.pop() {
            let Some(link) = self.all.get_mut(&id) else { continue };
            link.is_dirty = false;
            if link.transmit().is_err() {
                // Answers may have come before the end, and reading also finds the end.
                self.serve(id, Readiness { is_readable: true, has_ended: true }, scratch, report);
            }
        }
    }

    /// Gives up on the links whose nodes are silent, and closes those that have been idle.
    pub fn tidy(&mut self, map: &SlotMap, now: Instant, report: &mut impl Report) {
        // A node that closed an idle link just as a write was sent would leave its fate unknown.
        let idle_timeout = match self.shared.node.settings().timeout {
            0 => IDLE_TIMEOUT,
            seconds => IDLE_TIMEOUT.min(Duration::from_secs(seconds.into()) / 2),
        };
        let mut ended = Vec::new();
        for (id, link) in &mut self.all {
            let idle = link.idle_for(now);
            if !map.is_alive(link.purpose.address) || (link.is_greeting() && now > link.opened_at + GREETING_TIMEOUT) {
                ended.push((*id, "its node is silent"));
            } else if idle > idle_timeout {
                let is_spare = self.spare.get(&link.purpose).is_some_and(|spare| spare.contains(id));
                ended.extend((is_spare || self.common.get(&link.purpose) == Some(id)).then_some((*id, "it is idle")));
            }
        }
        ended.into_iter().for_each(|(id, cause)| self.fail(id, &unserved(cause), report));
    }

    fn fail(&mut self, id: LinkId, obstacle: &Obstacle, report: &mut impl Report) {
        if let Some(link) = self.remove(id) {
            debug!("The proxy's link to {} has ended: {obstacle:?}", link.purpose.address);
            link.settle(obstacle, |ticket, outcome| report(ticket.caller, ticket.part, outcome));
        }
    }

    /// For a leased link, whose client expects nothing more from it.
    pub fn close(&mut self, id: LinkId) {
        self.remove(id);
    }

    fn remove(&mut self, id: LinkId) -> Option<Link> {
        let link = self.all.remove(&id)?;
        let _ = self.registry.deregister(&mut SourceFd(&link.as_raw_fd()));
        if self.common.get(&link.purpose) == Some(&id) {
            self.common.remove(&link.purpose);
        } else if let Some(spare) = self.spare.get_mut(&link.purpose) {
            spare.retain(|other| *other != id);
            if spare.is_empty() {
                self.spare.remove(&link.purpose);
            }
        }
        Some(link)
    }
}

fn unserved(cause: &str) -> Obstacle {
    Obstacle::Unserved(cause.into())
}
