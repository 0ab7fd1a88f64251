//! A script that has outrun `busy-reply-threshold`, as other clients see it.

use std::time::Instant;

use super::Scripts;
use crate::dispatch::{Busy, BusyWith, Error, OwnedArgs, Result};

const NOT_BUSY: Error = Error::fixed("NOTBUSY No scripts in execution right now.");
const HAS_WRITTEN: Error = Error::fixed(
    "UNKILLABLE Sorry the script already executed write commands against the dataset. You can either wait the script \
     termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.",
);

pub struct LongRun {
    pub kind: BusyWith,
    pub command: OwnedArgs,
    pub started: Instant,
    /// Ending it now would leave half of its writes.
    pub(super) is_unkillable: bool,
    pub(super) is_killed: bool,
}

impl Scripts {
    pub fn kill(&self, kind: BusyWith, busy: &Busy) -> Result {
        let mut long_run = self.long_run.lock();
        let long_run = long_run.as_mut().ok_or(NOT_BUSY)?;
        if long_run.is_unkillable {
            return Err(HAS_WRITTEN);
        }
        if long_run.kind != kind {
            return Err(busy.error());
        }
        long_run.is_killed = true;
        Ok(())
    }
}

pub(super) fn killed(kind: BusyWith) -> Error {
    let command = if kind == BusyWith::Function { "FUNCTION" } else { "SCRIPT" };
    Error::new(format_args!("Script killed by user with {command} KILL..."))
}
