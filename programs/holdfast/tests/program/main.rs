//! The compiled program on LiteSVM: one file for each instruction, then what spans them.
//! `HOLDFAST_PROGRAM_SO` names another build to test in place of the committed one.

mod harness;

mod deposit_accept;
mod deposit_cancel;
mod deposit_challenge;
mod deposit_close;
mod deposit_create;
mod deposit_prove;
mod deposit_renew;
mod provider_close;
mod provider_register;
mod provider_update;
mod provider_withdraw;

mod account_checks;
mod costs;
mod formats;
mod program_id;
mod random_operations;
mod randomness;
mod settlement;
