//! Both ways to install Baton. They share a program so that the compiler gets the time in which the cluster waits.

mod cargo;
mod chart;
