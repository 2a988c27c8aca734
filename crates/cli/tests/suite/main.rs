//! One program for all tests of the interface, since each program takes seconds to compile and link.

mod command;
mod common;
mod formats;
