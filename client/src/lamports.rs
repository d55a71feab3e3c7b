//! Amounts of SOL, read and shown exactly.

use std::{fmt, iter::Sum, ops::Add, str::FromStr};

use serde::{Deserialize, Serialize};

const DECIMALS: usize = 9;
const PER_SOL: u64 = 1_000_000_000;

/// An amount of money. JSON has it in lamports; `Display` and `FromStr` have it in SOL.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Lamports(pub u64);

/// Why a text is not an amount of SOL.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum AmountError {
    #[error("a comma could mark decimals or thousands; write the amount with a point, as in 0.5")]
    Comma,
    #[error("the amount is finer than one lamport, 0.000000001 SOL")]
    TooFine,
    #[error("the amount is more SOL than an account can hold")]
    TooLarge,
    #[error("this is not an amount of SOL; write it as in 0.5 or 1e-3")]
    Malformed,
}

impl FromStr for Lamports {
    type Err = AmountError;

    fn from_str(text: &str) -> Result<Self, AmountError> {
        let text = text.trim().to_ascii_lowercase();
        let text = text.strip_suffix("sol").unwrap_or(&text).trim_end();
        if text.contains(',') {
            return Err(AmountError::Comma);
        }
        let (number, exponent) = text.split_once('e').unwrap_or((text, "0"));
        let exponent: i16 = exponent.parse().map_err(|_| AmountError::Malformed)?;
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let digits = format!("{whole}{fraction}");
        if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(AmountError::Malformed);
        }
        let significant = digits.trim_end_matches('0');
        if significant.is_empty() {
            return Ok(Self(0));
        }
        let shift =
            i64::from(exponent) + (DECIMALS + whole.len()) as i64 - significant.len() as i64;
        let shift = u32::try_from(shift).map_err(|_| AmountError::TooFine)?;
        let scaled = || significant.parse::<u64>().ok()?.checked_mul(10u64.checked_pow(shift)?);
        scaled().map(Self).ok_or(AmountError::TooLarge)
    }
}

impl fmt::Display for Lamports {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let exact = format!("{}.{:0DECIMALS$}", self.0 / PER_SOL, self.0 % PER_SOL);
        formatter.pad(&format!("{} SOL", exact.trim_end_matches('0').trim_end_matches('.')))
    }
}

/// Saturates: a total too large to count is too large to pay, and fails every limit.
impl Add for Lamports {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sum for Lamports {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self(0), Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_read_exactly() {
        for (text, lamports) in [
            ("0.5", 500_000_000),
            (" .5 SOL ", 500_000_000),
            ("1e-3", 1_000_000),
            ("1.5E2", 150 * PER_SOL),
            ("100", 100 * PER_SOL),
            ("0.0000000010", 1),
            ("0", 0),
            ("18446744073.709551615", u64::MAX),
        ] {
            assert_eq!(text.parse(), Ok(Lamports(lamports)), "{text}");
            assert_eq!(Lamports(lamports).to_string().parse(), Ok(Lamports(lamports)));
        }
    }

    #[test]
    fn what_cannot_be_read_exactly_is_refused_by_name() {
        for (text, error) in [
            ("0,5", AmountError::Comma),
            ("1e-10", AmountError::TooFine),
            ("18446744073.709551616", AmountError::TooLarge),
            ("1e300", AmountError::TooLarge),
            ("-1", AmountError::Malformed),
            ("1.2.3", AmountError::Malformed),
            ("NaN", AmountError::Malformed),
            ("", AmountError::Malformed),
        ] {
            assert_eq!(text.parse::<Lamports>(), Err(error), "{text}");
        }
    }
}
