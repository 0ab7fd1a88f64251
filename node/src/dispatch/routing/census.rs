//! Which of the keys of a request or a transaction are here, in a slot that is moving key by key.

use crate::dispatch::{Args, Argument, Context, Flags, Request};

#[derive(Default)]
pub(super) struct Census {
    pub has_present: bool,
    pub has_missing: bool,
    /// The same name in two databases is two keys.
    pub has_several: bool,
    /// A command would put a key into another database, which the tool that moves the slot may be done with.
    pub reaches_other_database: bool,
    first: Option<(u32, Vec<u8>)>,
}

impl Census {
    pub fn of(context: &Context<'_>, request: &Request<'_>) -> Self {
        let mut census = Self::default();
        census.add(context, context.keys.db, request);
        census
    }

    /// Counts a command that will run in this database.
    pub fn add(&mut self, context: &Context<'_>, db: u32, request: &Request<'_>) {
        let Some(spec) = request.spec.filter(|spec| !spec.flags.intersects(Flags::PUBSUB | Flags::MOVES_KEYS)) else {
            return;
        };
        spec.find_keys(request.args, |index, _| {
            let key = request.args[index];
            let is_here = context.keys.contains_in(db, key);
            self.has_present |= is_here;
            self.has_missing |= !is_here;
            let (first_db, first_key) = self.first.get_or_insert_with(|| (db, key.to_vec()));
            self.has_several |= *first_db != db || first_key != key;
        });
        let destination =
            destination_database(spec.name, request.args).and_then(|number| context.database(number).ok());
        self.reaches_other_database |= destination.is_some_and(|destination| destination != db);
    }
}

fn destination_database<'a>(command: &str, args: Args<'a>) -> Option<&'a [u8]> {
    match command {
        "move" => Some(args[2]),
        "copy" => args[3..].windows(2).rfind(|pair| pair[0].is("db")).map(|pair| pair[1]),
        _ => None,
    }
}
