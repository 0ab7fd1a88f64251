//! Backup, restore and live import.
