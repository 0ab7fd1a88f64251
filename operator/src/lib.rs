//! A Kubernetes operator and command line for Slotwise clusters.
