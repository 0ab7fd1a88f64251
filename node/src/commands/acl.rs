//! `ACL`.

use slotwise_resp::Reply;
use slotwise_resp::number::hexadecimal;

use super::tips;
use crate::access::{self, Selector};
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Request, Result, quoted};

const FOR_ANYONE: Flags = Flags::ANY_STATE.union(Flags::NOSCRIPT);

const DEFAULT_LOG_ENTRIES: i64 = 10;
const DEFAULT_PASSWORD_BITS: i64 = 256;
const MAX_PASSWORD_BITS: i64 = 4096;

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("acl|cat", -2, FOR_ANYONE, categories)
            .doc("[category]", "Lists the categories, or the commands in one."),
        Command::new("acl|deluser", -3, Flags::OPERATE, delete_users)
            .secrets(follows_subcommand)
            .tips(tips::ALL_NODES)
            .doc("username [username ...]", "Deletes users and closes their connections."),
        Command::new("acl|dryrun", -4, Flags::OPERATE, dry_run)
            .secrets(is_argument_of_tried_command)
            .doc("username command [arg ...]", "Says whether a user could run a command, without running it."),
        Command::new("acl|genpass", -2, FOR_ANYONE, generate_password)
            .doc("[bits]", "Makes a random password, of 256 bits unless told otherwise."),
        Command::new("acl|getuser", 3, Flags::OPERATE, get_user)
            .secrets(follows_subcommand)
            .doc("username", "Shows a user's rules, field by field."),
        Command::new("acl|list", 2, Flags::OPERATE, list).doc("", "Shows every user as a line of an ACL file."),
        Command::new("acl|load", 2, Flags::OPERATE, load).doc("", "Replaces all users with those in the ACL file."),
        Command::new("acl|log", -2, Flags::OPERATE, log).doc("[count | RESET]", "Shows or clears recent refusals."),
        Command::new("acl|save", 2, Flags::OPERATE, save)
            .tips(tips::ALL_NODES)
            .doc("", "Writes all users to the ACL file."),
        Command::new("acl|setuser", -3, Flags::OPERATE, set_user)
            .secrets(follows_subcommand)
            .tips(tips::ALL_NODES)
            .doc("username [rule ...]", "Applies rules to a user, creating it if need be."),
        Command::new("acl|users", 2, Flags::OPERATE, user_names).doc("", "Lists the users' names."),
        Command::new("acl|whoami", 2, FOR_ANYONE, who_am_i).doc("", "Names this connection's user."),
    ],
};

fn follows_subcommand(_: Args<'_>, index: usize) -> bool {
    index > 1
}

fn is_argument_of_tried_command(_: Args<'_>, index: usize) -> bool {
    index > 3
}

/// The one argument that a subcommand may have.
fn optional_argument<'a>(args: Args<'a>) -> Result<Option<&'a [u8]>> {
    if args.len() > 3 {
        return Err(Error::subcommand(args));
    }
    Ok(args.get(2).copied())
}

fn categories(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let names: Vec<String> = match optional_argument(args)? {
        None => Category::all().iter_names().map(|(name, _)| name.to_ascii_lowercase()).collect(),
        Some(name) => {
            let unknown = || Error::new(format!("Unknown category '{}'", quoted(name)));
            let category = access::category_named(name).ok_or_else(unknown)?;
            let members = context.node.commands.all().iter().filter(|spec| spec.categories.contains(category));
            members.map(|spec| spec.name.to_owned()).collect()
        }
    };
    context.reply.bulks(names);
    Ok(())
}

fn set_user(context: &mut Context<'_>, args: Args<'_>) -> Result {
    access::set_user(context, args[2], &args[3..])?;
    context.reply.ok();
    Ok(())
}

fn delete_users(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let deleted = access::delete_users(context, &args[2..])?;
    context.reply.count(deleted);
    Ok(())
}

fn get_user(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let Some(user) = context.node.access.user(args[2]) else {
        context.reply.null();
        return Ok(());
    };
    let (rules, reply) = (user.rules(), &mut *context.reply);
    let flags = rules.flags();
    reply.map(7);
    reply.bulk("flags");
    reply.set(flags.len());
    flags.iter().for_each(|flag| reply.bulk(flag));
    reply.bulk("passwords");
    reply.bulks(rules.password_hashes());
    write_fields(&rules.root, reply);
    reply.bulk("selectors");
    reply.array(rules.others.len());
    for selector in &rules.others {
        reply.map(4);
        write_fields(selector, reply);
    }
    Ok(())
}

fn write_fields(selector: &Selector, reply: &mut Reply) {
    for (name, value) in selector.fields() {
        reply.bulk(name);
        reply.bulk(value);
    }
}

fn list(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let users = context.node.access.users();
    context.reply.bulks(users.iter().map(|user| user.line()));
    Ok(())
}

fn user_names(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let users = context.node.access.users();
    context.reply.bulks(users.iter().map(|user| user.name.as_str()));
    Ok(())
}

fn who_am_i(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.bulk_or_null(context.session.user.as_ref().map(|user| user.name.as_str()));
    Ok(())
}

fn dry_run(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let missing = |kind: &str, name: &[u8]| Error::new(format!("{kind} '{}' not found", quoted(name)));
    let user = context.node.access.user(args[2]).ok_or_else(|| missing("User", args[2]))?;
    let request = Request::new(context.node, &args[3..]);
    let spec = request.spec.ok_or_else(|| missing("Command", args[3]))?;
    if !spec.accepts(request.args.len()) {
        return Err(Error::arity(spec.name));
    }
    match access::explain_refusal(context, &user, &request) {
        Some(explanation) => context.reply.bulk(explanation),
        None => context.reply.ok(),
    }
    Ok(())
}

fn generate_password(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let bits = optional_argument(args)?.map_or(Ok(DEFAULT_PASSWORD_BITS), |bits| bits.integer())?;
    if !(1..=MAX_PASSWORD_BITS).contains(&bits) {
        return Err(Error::new(format!(
            "ACL GENPASS argument must be the number of bits for the output password, a positive number up to \
             {MAX_PASSWORD_BITS}"
        )));
    }
    let digits = (bits as usize).div_ceil(4);
    let mut bytes = vec![0u8; digits.div_ceil(2)];
    getrandom::fill(&mut bytes).map_err(|cause| Error::new(format!("the system gave no random bytes: {cause}")))?;
    context.reply.bulk(&hexadecimal(&bytes)[..digits]);
    Ok(())
}

fn log(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let node = context.node;
    let argument = optional_argument(args)?;
    if argument.is_some_and(|word| word.is("reset")) {
        node.access.log.clear();
        context.reply.ok();
    } else {
        let count = argument.map_or(Ok(DEFAULT_LOG_ENTRIES), |count| count.integer())?;
        node.access.log.write_newest(count.max(0) as usize, context.reply);
    }
    Ok(())
}

fn load(context: &mut Context<'_>, _: Args<'_>) -> Result {
    access::load_file(context)?;
    context.reply.ok();
    Ok(())
}

fn save(context: &mut Context<'_>, _: Args<'_>) -> Result {
    access::save_file(context)?;
    context.reply.ok();
    Ok(())
}
