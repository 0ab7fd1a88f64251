//! The commands that a client has queued since `MULTI`.

use slotwise_store::LockSet;

use super::{Argument, Context, Error, OwnedArgs, Request};

#[derive(Default)]
pub struct Transaction {
    pub queued: Vec<OwnedArgs>,
    pub locks: LockSet,
    /// What the queue holds, which counts towards `client-query-buffer-limit`.
    pub bytes: usize,
    /// A command was refused, so `EXEC` will be.
    pub is_doomed: bool,
    /// The database of the last `SELECT` in the queue.
    pub selected_db: Option<u32>,
}

impl Transaction {
    pub(super) fn queue(&mut self, request: &Request<'_>) {
        if !self.is_doomed {
            let args = OwnedArgs::new(request.args);
            self.bytes += args.memory_usage();
            self.locks |= request.locks;
            self.queued.push(args);
            if request.spec.is_some_and(|spec| spec.name == "select") {
                self.selected_db = request.args[1].integer().ok().and_then(|db| u32::try_from(db).ok());
            }
        }
    }
}

impl Context<'_> {
    /// Leaves the transaction, if there is one, and stops watching keys.
    pub fn end_transaction(&mut self) -> Option<Box<Transaction>> {
        self.node.interest.watches.clear(self.session);
        self.session.transaction.take()
    }

    /// Answers a request that may not run, which also spoils the transaction around it.
    #[cold]
    pub(super) fn refuse(&mut self, request: &Request<'_>, error: &Error) {
        if !request.is_exec() {
            self.session.transaction.iter_mut().for_each(|transaction| transaction.is_doomed = true);
            return self.reject(request, error);
        }
        self.end_transaction();
        // Cluster clients must see a redirection as it is, to send the transaction elsewhere.
        if error.is_about_placement() {
            return self.reject(request, error);
        }
        let cause = error.as_str().strip_prefix("ERR ").unwrap_or(error.as_str());
        self.reject(request, &Error::with_code("EXECABORT", format_args!("Transaction discarded because of: {cause}")));
    }
}
