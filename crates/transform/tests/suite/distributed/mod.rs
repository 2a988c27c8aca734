//! One transform across ranks, which here are threads. `.ci/run` also runs it over MPI.

mod butterfly;
mod images;
mod methods;
mod shares;
