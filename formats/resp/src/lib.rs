//! The Redis serialization protocol, key slots and Redis's number formats.
