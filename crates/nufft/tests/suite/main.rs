//! The transforms against a scalar sum that shares no code with them.

mod accuracy;
mod behaviour;
mod bounds;
mod instruction_sets;
mod reference;
mod refusals;
