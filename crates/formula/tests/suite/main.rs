//! One program for all tests of the interface, since each program takes seconds to compile and link.

mod conditions_and_tables;
mod derivatives;
mod language;
mod numpy_values;
mod rows;
mod special;
