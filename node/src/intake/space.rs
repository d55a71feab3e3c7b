//! Whether there is room. An upload is promised its whole size before its first byte is read.

use crate::{
    Error, State,
    index::{Payload, Usage},
};

/// The largest upload that would be admitted now, for a user who has none under way.
pub(crate) fn free_space(state: &State, usage: Usage) -> Result<u64, Error> {
    let limits = &state.config.limits;
    let unaccepted = limits.unaccepted.saturating_sub(usage.receiving);
    Ok(room(state, usage)?.min(unaccepted).min(limits.unaccepted_per_user))
}

/// Checks an upload against the space and against the caps on bytes that nobody has yet paid for.
pub(super) fn admit(state: &State, usage: Usage, payload: &Payload) -> Result<(), Error> {
    let (limits, size) = (&state.config.limits, payload.size());
    let limit = limits.unaccepted.min(limits.unaccepted_per_user);
    if size > limit {
        return Err(Error::OverLimit { size, limit });
    }
    fits(state, usage, payload)?;
    if usage.receiving_for_user + size > limits.unaccepted_per_user {
        return Err(Error::UserQuota(limits.unaccepted_per_user));
    }
    if usage.receiving + size > limits.unaccepted {
        return Err(Error::Busy);
    }
    Ok(())
}

pub(super) fn fits(state: &State, usage: Usage, payload: &Payload) -> Result<(), Error> {
    match room(state, usage)? {
        free if free < payload.size() => Err(Error::NoSpace { needed: payload.size(), free }),
        _ => Ok(()),
    }
}

fn room(state: &State, usage: Usage) -> Result<u64, Error> {
    let limits = &state.config.limits;
    let allowed = limits.space.map(|space| space.saturating_sub(usage.stored));
    // Staged bytes count twice here, on the disk and in the promise, which errs on the safe side.
    let on_disk = state.store.disk_free()?.map(|free| free.saturating_sub(limits.keep_free));
    let room = allowed.into_iter().chain(on_disk).min().unwrap_or(u64::MAX);
    Ok(room.saturating_sub(usage.receiving))
}
