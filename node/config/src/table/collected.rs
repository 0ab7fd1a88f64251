//! Directives that may be given many times. They are kept as written, for the node to interpret.

use crate::kind::Kind::Directive;

super::without_fields! {
    Collected;
    "A user's name, then its rules; see [security](security.md)." {
        "user": Directive, "", Start;
    }
    "A command, then the name that clients must use for it; an empty one hides it." {
        "rename-command": Directive, "", Start;
    }
    "Alone, as `--sentinel`, it starts a [Sentinel](sentinel.md). With words, it is one of that Sentinel's options." {
        "sentinel": Directive, "", Start;
    }
}
