//! A two-node cluster.
