//! How another node shows that it has `cluster-secret`, before it follows this one or hands it slots.

use crate::dispatch::{Args, Category, Command, Context, Error, Family, Flags, Result};
use crate::net::secret::{Challenge, Membership, Secrets, Side, nonce};

/// These come before `AUTH`, so that a node never gives its password to a stranger.
const INTRODUCE: Flags = Flags::ANY_STATE
    .union(Flags::NO_AUTH)
    .union(Flags::NOSCRIPT)
    .union(Flags::NO_MULTI)
    .union(Flags::ALLOW_BUSY)
    .union(Flags::SKIP_MONITOR)
    .union(Flags::SKIP_COMMANDLOG);

pub static FAMILY: Family = Family {
    group: "cluster",
    category: Category::CONNECTION,
    commands: &[
        Command::new("cluster|challenge", 3, INTRODUCE, challenge)
            .doc("nonce", "How a node starts to show that it has cluster-secret."),
        Command::new("cluster|prove", 3, INTRODUCE, prove).doc("proof", "How a node answers the challenge."),
    ],
};

fn secrets(context: &Context<'_>) -> Result<Secrets> {
    Secrets::of(context.settings).ok_or(Error::fixed("ERR this node has no cluster-secret"))
}

fn challenge(context: &mut Context<'_>, args: Args<'_>) -> Result {
    secrets(context)?;
    let challenge = Challenge { caller: args[2].try_into().map_err(|_| Error::SYNTAX)?, callee: nonce() };
    context.session.membership = Membership::Challenged(challenge);
    context.reply.bulk(challenge.callee);
    Ok(())
}

fn prove(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let secrets = secrets(context)?;
    match std::mem::replace(&mut context.session.membership, Membership::Unproven) {
        Membership::Challenged(challenge) if secrets.accepts(&challenge, Side::Caller, args[2]) => {
            context.session.membership = Membership::Proven;
            context.reply.bulk(secrets.prove(&challenge, Side::Callee));
            Ok(())
        }
        _ => Err(Error::fixed("WRONGPASS this node has another cluster-secret")),
    }
}

impl Context<'_> {
    /// For what only the nodes of this cluster may ask.
    pub fn require_member(&self) -> Result {
        let is_admitted = matches!(self.session.membership, Membership::Proven) || Secrets::of(self.settings).is_none();
        is_admitted.then_some(()).ok_or(Error::fixed("NOPERM this is only for nodes that have the cluster-secret"))
    }
}
