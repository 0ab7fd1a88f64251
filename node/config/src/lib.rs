//! The settings of a Slotwise node, in the syntax of redis.conf.
