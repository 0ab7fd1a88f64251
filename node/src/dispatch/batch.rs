//! Pipelines. Several requests are parsed and resolved before any runs, so that their keys can be fetched together.

use arrayvec::ArrayVec;
use slotwise_resp::{Limits, ProtocolError, Request as Parsed, RequestParser};
use slotwise_store::{Key, LockSet, Whereabouts};

use super::{Args, Flags, Spec};
use crate::node::Node;

/// About as many cache misses as a core keeps in flight.
const BATCH_REQUESTS: usize = 16;

/// A request with everything that follows from its arguments alone.
pub struct Request<'a> {
    pub args: Args<'a>,
    /// `None` if the command is unknown.
    pub spec: Option<&'static Spec>,
    pub first_key: Option<Key<'a>>,
    pub crosses_slots: bool,
    pub locks: LockSet,
}

impl<'a> Request<'a> {
    #[inline]
    pub fn new(node: &'static Node, args: Args<'a>) -> Self {
        Self::resolved(args, node.commands.resolve(args))
    }

    /// For a request that a node has made, which calls a renamed command by its real name.
    pub fn from_node(node: &'static Node, args: Args<'a>) -> Self {
        Self::resolved(args, node.commands.resolve_real(args))
    }

    #[inline]
    fn resolved(args: Args<'a>, spec: Option<&'static Spec>) -> Self {
        let mut request = Self::without_keys(args, spec);
        request.find_keys();
        request
    }

    #[inline]
    fn without_keys(args: Args<'a>, spec: Option<&'static Spec>) -> Self {
        Self { args, spec, first_key: None, crosses_slots: false, locks: LockSet::NONE }
    }

    #[inline]
    fn find_keys(&mut self) {
        let args = self.args;
        let Some(spec) = self.spec.filter(|spec| spec.accepts(args.len())) else { return };
        spec.find_keys(args, |index, _| {
            let key = Key::new(args[index]);
            self.locks |= LockSet::slot(key.slot);
            self.crosses_slots |= self.first_key.get_or_insert(key).slot != key.slot;
        });
        if spec.flags.contains(Flags::ALL_SLOTS) {
            self.locks = LockSet::ALL;
        }
    }

    pub(super) fn is_exec(&self) -> bool {
        self.spec.is_some_and(|spec| spec.name == "exec")
    }

    #[inline]
    pub fn slot(&self) -> Option<u16> {
        self.first_key.map(|key| key.slot)
    }

    /// What it will look up first.
    #[inline]
    pub fn whereabouts(&self, db: u32) -> Option<Whereabouts> {
        let key = self.first_key?.whereabouts(db);
        let member = self.spec?.member.and_then(|index| self.args.get(index));
        Some(member.map_or(key, |member| key.with_member(member)))
    }
}

pub enum Flow {
    Next,
    StopAfter,
    /// This request has not run, and stays in the input.
    StopBefore,
}

/// Runs the requests in one piece of input.
pub struct Batcher<'input> {
    node: &'static Node,
    arguments: Vec<&'input [u8]>,
    is_from_node: bool,
}

impl<'input> Batcher<'input> {
    #[inline]
    pub fn new(node: &'static Node) -> Self {
        Self { node, arguments: Vec::with_capacity(BATCH_REQUESTS * 4), is_from_node: false }
    }

    /// For another node's stream, which calls renamed commands by their real names.
    pub fn for_stream(node: &'static Node) -> Self {
        Self { is_from_node: true, ..Self::new(node) }
    }

    #[inline]
    fn find(&self, args: Args<'_>) -> Option<&'static Spec> {
        let node: &'static Node = self.node;
        if self.is_from_node { node.commands.resolve_real(args) } else { node.commands.resolve(args) }
    }

    /// Passes the next batch to `each`, with the bytes of each request, and returns how many bytes are done with: 0
    /// if there was no whole request. Blank lines count towards the request that follows, if one does.
    #[inline]
    pub fn run(
        &mut self,
        parser: &mut RequestParser,
        input: &'input [u8],
        limits: Limits,
        db: u32,
        mut each: impl FnMut(&Request<'_>, &'input [u8]) -> Flow,
    ) -> Result<usize, ProtocolError> {
        self.arguments.clear();
        // Where each request ends, in the arguments and in the input.
        let mut ends = ArrayVec::<(usize, usize), BATCH_REQUESTS>::new();
        let mut parsed = 0;
        while !ends.is_full() {
            let known = self.arguments.len();
            match parser.parse(&input[parsed..], limits, &mut self.arguments) {
                Ok(Parsed::InPlace { length }) => parsed += length,
                Ok(Parsed::Incomplete) => break,
                // The requests before it may change the limits, so it is judged when it comes first.
                _ if !ends.is_empty() => break,
                Ok(Parsed::Unquoted { length, arguments }) => {
                    let arguments: Vec<&[u8]> = arguments.iter().map(Vec::as_slice).collect();
                    let flow = each(&Request::resolved(&arguments, self.find(&arguments)), &input[..parsed + length]);
                    return Ok(if matches!(flow, Flow::StopBefore) { 0 } else { parsed + length });
                }
                Err(cause) => return Err(cause),
            }
            if self.arguments.len() > known {
                ends.push((self.arguments.len(), parsed));
            }
        }
        let mut requests = ArrayVec::new();
        self.resolve(&ends, &mut requests);
        if requests.len() > 1 {
            let keys: ArrayVec<_, BATCH_REQUESTS> = requests.iter().filter_map(|it| it.whereabouts(db)).collect();
            self.node.keyspace.prefetch_all(keys.iter().copied());
        }
        let mut start = 0;
        for (index, (request, &(_, end))) in requests.iter().zip(&ends).enumerate() {
            if let Some(slot) = requests.get(index + 1).and_then(Request::slot) {
                self.node.keyspace.prefetch_lock(slot);
            }
            match each(request, &input[start..end]) {
                Flow::Next => start = end,
                stop => {
                    parser.reset();
                    return Ok(if matches!(stop, Flow::StopAfter) { end } else { start });
                }
            }
        }
        Ok(parsed)
    }

    #[inline]
    fn resolve<'a>(&'a self, ends: &[(usize, usize)], requests: &mut ArrayVec<Request<'a>, BATCH_REQUESTS>) {
        let mut start = 0;
        for &(end, _) in ends {
            let args = &self.arguments[std::mem::replace(&mut start, end)..end];
            // Pipelines mostly repeat one command.
            let repeated = requests.last().filter(|last| last.args[0] == args[0] && args.len() == last.args.len());
            let spec = repeated.and_then(|last| last.spec).filter(|spec| !spec.is_subcommand);
            requests.push(Request::without_keys(args, spec.or_else(|| self.find(args))));
        }
        // In place: to move a request that has just been filled in, the processor must wait for its hashes.
        requests.iter_mut().for_each(Request::find_keys);
    }
}
