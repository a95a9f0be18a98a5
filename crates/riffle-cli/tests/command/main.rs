//! Runs the `riffle` command as a user would. Needs a C compiler.
#![cfg(target_os = "linux")]

mod audit;
mod check;
mod collecting;
mod config;
mod debug;
mod documents;
mod heap;
mod holders;
mod leaks;
mod library;
mod live;
mod options;
mod passthrough;
mod readme;
mod recipes;
mod refusals;
mod reports;
mod sandbox;
mod signals;
mod suppressions;
mod symbolize;
mod trials;
mod waiting;
