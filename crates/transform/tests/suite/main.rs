//! One program for all tests of the interface, since each program takes seconds to compile and link.

mod arrays;
mod by_values;
mod derivatives;
mod distributed;
mod edge_cases;
mod exact;
mod files;
mod imaging;
mod plans;
mod replace;
mod rough_and_uneven;
mod routes;
mod solve;
