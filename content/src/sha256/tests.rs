use std::hint::black_box;
use std::time::{Duration, Instant};

use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sha2::{Digest as _, Sha256};

use super::kernel::{Digest, Kernel, digest_pairs};
use super::*;

/// Each kernel that this CPU has, preferred or not, ahead of the portable one; then the CPU's own.
fn chains() -> Vec<(&'static str, Vec<Kernel>)> {
    let tuned = [
        #[cfg(target_arch = "x86_64")]
        ("AVX-512", avx512::kernel()),
        #[cfg(target_arch = "x86_64")]
        ("AVX2", avx2::kernel()),
        #[cfg(target_arch = "x86_64")]
        ("SHA-NI, 2 lanes", sha_ni::kernel::<2>()),
        #[cfg(target_arch = "x86_64")]
        ("SHA-NI, 4 lanes", sha_ni::kernel::<4>()),
        ("portable", Some(portable::KERNEL)),
    ];
    let mut chains: Vec<_> = tuned
        .into_iter()
        .filter_map(|(name, kernel)| Some((name, vec![kernel?, portable::KERNEL])))
        .collect();
    chains.push(("preferred", Kernel::preferred().to_vec()));
    chains
}

fn random_bytes(rng: &mut ChaCha8Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill_bytes(&mut bytes);
    bytes
}

fn assert_all_agree(messages: &[&[u8]]) {
    let expected: Vec<Digest> = messages.iter().map(|bytes| Sha256::digest(bytes).into()).collect();
    for (name, kernels) in chains() {
        assert_eq!(many::digest(&kernels, messages), expected, "{name}");
    }
}

#[test]
fn every_kernel_pads_a_message_of_every_length() {
    let bytes = random_bytes(&mut ChaCha8Rng::seed_from_u64(1), 300);
    for len in 0..=260 {
        assert_all_agree(&(0..BATCH).map(|start| &bytes[start..][..len]).collect::<Vec<_>>());
    }
}

#[test]
fn every_kernel_digests_any_mix_of_lengths_in_order() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let bytes = random_bytes(&mut rng, 1 << 18);
    for count in (0..70).cycle().take(280) {
        let messages: Vec<&[u8]> = (0..count)
            .map(|_| {
                let longest = 1 << rng.random_range(0..=17);
                &bytes[rng.random_range(0..1 << 17)..][..rng.random_range(0..=longest)]
            })
            .collect();
        assert_all_agree(&messages);
    }
}

#[test]
fn every_kernel_digests_any_number_of_pairs_in_place() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    for pairs in (0..70).chain([2048, 2049]) {
        let bytes = random_bytes(&mut rng, pairs * 64);
        let expected: Vec<Digest> =
            bytes.chunks(64).map(|pair| Sha256::digest(pair).into()).collect();
        for (name, kernels) in chains() {
            let mut nodes = bytes.as_chunks().0.to_vec();
            digest_pairs(&kernels, &mut nodes);
            assert_eq!(nodes[..pairs], expected, "{name}, {pairs} pairs");
        }
    }
}

/// The best of many short runs, in MB/s, which leaves out the time that other processes took.
fn speed(bytes: usize, mut work: impl FnMut()) -> f64 {
    let (started, mut best) = (Instant::now(), Duration::MAX);
    while started.elapsed() < Duration::from_millis(150) {
        let run = Instant::now();
        work();
        best = best.min(run.elapsed());
    }
    bytes as f64 / best.as_secs_f64() / 1e6
}

#[test]
#[ignore = "a benchmark; run it with --nocapture"]
fn print_the_speed_of_each_kernel() {
    let bytes = random_bytes(&mut ChaCha8Rng::seed_from_u64(4), BATCH << 20);
    println!("| MB/s on one core | 1 MiB messages | 4 KiB | 100 bytes | Tree nodes |");
    println!("| --- | ---: | ---: | ---: | ---: |");
    for (name, kernels) in chains() {
        let [long, page, short] =
            [(1 << 20, BATCH), (4096, 64), (100, 1024)].map(|(len, count)| {
                let messages: Vec<&[u8]> = bytes.chunks(len).take(count).collect();
                speed(len * count, || drop(black_box(many::digest(&kernels, &messages))))
            });
        let mut nodes = bytes.as_chunks().0[..4096].to_vec();
        let pairs = speed(4096 * 32, || digest_pairs(&kernels, black_box(&mut nodes)));
        println!("| {name} | {long:.0} | {page:.0} | {short:.0} | {pairs:.0} |");
    }
}
