//! The library as its users see it. Every plugin is reached through the registry.

mod aid_itd;
mod aliases;
mod builder;
mod cleaning;
mod compare;
mod config;
mod conformance;
mod derived;
mod drivers;
mod failure;
mod first_order;
mod fit;
mod golden_admm_bda;
mod golden_aid_itd;
mod golden_distributed;
mod golden_first_order;
mod golden_single_loop;
mod golden_zeroth_order;
mod measuring;
mod minibatches;
mod network;
#[cfg(feature = "neural")]
mod neural;
mod nodes;
mod own;
mod pairings;
mod penalized;
mod preconditioners;
mod prox;
mod referee;
mod resume;
mod searches;
mod single_loop;
mod sparse;
mod support;
