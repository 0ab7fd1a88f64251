//! What the proxy does with each command.

use super::merge::Merge;
use crate::dispatch::{Args, Argument, Category, Flags, Spec};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Goes to the owner of its keys' slot, or to the first shard if it names none.
    Keyed,
    /// The same, on a link that nobody else waits behind.
    Blocking,
    /// Becomes one command for each slot. A key comes every `step` arguments.
    Split {
        step: usize,
        merge: Merge,
    },
    EveryShard(Merge),
    /// Goes to every shard, on links of its own.
    Wait,
    Kill,
    Scan,
    /// Has a meaning only while there is one shard.
    OneShard,
    ShardChannels,
    Multi,
    Exec,
    Discard,
    Watch,
    Unwatch,
    /// This node answers, and so could any other.
    Here,
    /// This node answers, because it is about the client's connection.
    Session,
    ClusterOnly,
    Refused,
}

/// The administrative commands that change nothing which clients depend on.
const INSPECTIONS: [&str; 10] = [
    "acl|dryrun",
    "acl|getuser",
    "acl|list",
    "acl|log",
    "acl|users",
    "commandlog|",
    "config|get",
    "latency|",
    "module|list",
    "slowlog|",
];

impl Kind {
    pub fn of(spec: &Spec) -> Self {
        let has_keys = !spec.keys.is_empty() || spec.key_finder.is_some();
        match spec.name {
            "mget" => Self::Split { step: 1, merge: Merge::InKeyOrder },
            "mset" => Self::Split { step: 2, merge: Merge::AllSucceed },
            "del" | "unlink" | "exists" | "touch" => Self::Split { step: 1, merge: Merge::Sum },
            "dbsize" => Self::EveryShard(Merge::Sum),
            "keys" => Self::EveryShard(Merge::Join),
            "randomkey" => Self::EveryShard(Merge::AnyValue),
            "script|exists" => Self::EveryShard(Merge::Least),
            "flushall" | "flushdb" | "script|load" | "script|flush" => Self::EveryShard(Merge::AllSucceed),
            "function|load" | "function|delete" | "function|flush" | "function|restore" => {
                Self::EveryShard(Merge::AllSucceed)
            }
            "function|list" | "function|dump" | "script|show" | "role" => Self::Keyed,
            "script|kill" | "function|kill" => Self::Kill,
            "wait" | "waitaof" => Self::Wait,
            "scan" => Self::Scan,
            "ssubscribe" | "sunsubscribe" => Self::ShardChannels,
            "multi" => Self::Multi,
            "exec" => Self::Exec,
            "discard" => Self::Discard,
            "watch" => Self::Watch,
            "unwatch" => Self::Unwatch,
            "ping" | "echo" => Self::Here,
            "client|list" | "client|no-evict" => Self::Session,
            "client|reply" | "client|tracking" | "client|no-touch" | "client|import-source" => Self::Refused,
            "readonly" | "readwrite" | "asking" | "clusterscan" => Self::ClusterOnly,
            _ if spec.first_word() == "cluster" => Self::ClusterOnly,
            _ if has_keys && spec.flags.contains(Flags::BLOCKING) => Self::Blocking,
            _ if has_keys => Self::Keyed,
            name if INSPECTIONS.iter().any(|start| name.starts_with(start)) => Self::Here,
            _ if spec.flags.intersects(Flags::ADMIN | Flags::BLOCKING) => Self::Refused,
            _ if spec.flags.intersects(Flags::WRITE | Flags::READONLY) => Self::OneShard,
            _ if spec.flags.contains(Flags::PUSHES) || spec.categories.contains(Category::CONNECTION) => Self::Session,
            _ => Self::Here,
        }
    }

    /// A stream is read far more often than it is waited for.
    #[inline]
    pub fn for_request(self, spec: &Spec, args: Args<'_>) -> Self {
        let is_stream_read = self == Self::Blocking && spec.categories.contains(Category::STREAM);
        if is_stream_read && !args.iter().any(|argument| argument.is("block")) { Self::Keyed } else { self }
    }

    /// Whether it may be under way together with the client's other requests. If not, it waits for those before it, and
    /// those after it wait for it.
    #[inline]
    pub fn shares_a_batch(self) -> bool {
        matches!(self, Self::Keyed | Self::Split { .. } | Self::Multi | Self::Exec | Self::Discard | Self::Unwatch)
    }
}
