//! Fits a model to two made-up logs of purchases, and links their cards.
//!
//! Run it with `cargo run --example link_two_logs`.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use ssm_rs::error::{Result, ensure};
use ssm_rs::events::{Codes, Column, Events, Values};
use ssm_rs::run::{Run, pool};
use ssm_rs::{FitConfig, Problem, Rule, SearchConfig, TrustConfig, fit, link};

const CARDS: usize = 300;
const PURCHASES: usize = 30;
const SHOPS: u32 = 500;

/// The shop and the amount of each purchase. Card i has the same habits in every month.
fn month(seed: u64) -> (Vec<u32>, Vec<f64>) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let purchase = |row: usize| {
        let mut habits = Xoshiro256PlusPlus::seed_from_u64((1000 + row / PURCHASES) as u64);
        let favourites: [u32; 5] = std::array::from_fn(|_| habits.random_range(0..SHOPS));
        let shop = if random.random_bool(0.5) {
            favourites[random.random_range(0..favourites.len())]
        } else {
            random.random_range(0..SHOPS)
        };
        (
            shop,
            habits.random_range(5.0..50.0) * random.random_range(0.5..1.5),
        )
    };
    (0..CARDS * PURCHASES).map(purchase).unzip()
}

fn events<'a>((shops, amounts): &'a (Vec<u32>, Vec<f64>), keys: &'a [f64]) -> Events<'a> {
    let shops = Values::Symbols {
        codes: Codes::U32(shops),
        keys,
        quantities: None,
    };
    let columns = [("shop", shops), ("amount", Values::Numbers(amounts))];
    Events {
        sequences: (0..CARDS)
            .map(|card| card * PURCHASES..(card + 1) * PURCHASES)
            .collect(),
        columns: columns
            .map(|(name, values)| Column {
                name,
                values,
                texts: None,
            })
            .to_vec(),
        ordered: true,
        ..Events::default()
    }
}

fn main() -> Result<()> {
    let (march, june, keys) = (
        month(1),
        month(2),
        Vec::from_iter((0..SHOPS).map(f64::from)),
    );
    let (left, right) = (events(&march, &keys), events(&june, &keys));
    let problem = Problem {
        lengths: [&left.lengths(), &right.lengths()],
        ..Problem::default()
    };
    let pool = pool(2)?;
    let links = pool.install(|| {
        let (run, sides) = (Run::on(&pool), [&left, &right]);
        let model = fit(sides, &problem, &FitConfig::default(), &run)?;
        let config = (&SearchConfig::default(), &TrustConfig::default());
        link(&model, sides, &problem, Rule::Fdr(0.05), config, &run)
    })?;
    let correct = links
        .pairs
        .iter()
        .filter(|pair| pair.left == pair.right)
        .count();
    println!(
        "{} links, of which {correct} are true, among {CARDS} cards",
        links.pairs.len()
    );
    ensure(
        10 * correct >= 9 * CARDS,
        "fewer cards were linked than should be",
    )
}
