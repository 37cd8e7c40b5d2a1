//! Methods in which clients take local steps from a server's point.

mod settings;
mod simfbo;
mod steps;
