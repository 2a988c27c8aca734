//! One program for all tests of the interface, since each program takes seconds to compile and link.

mod paper;
mod skeleton;
