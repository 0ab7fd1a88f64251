//! A streaming reader and writer of RDB files and DUMP payloads.
