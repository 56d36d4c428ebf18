// A program with many inlined calls, most of them from the standard library.
fn main() {
    let mut prices: Vec<usize> = std::env::args().map(|word| word.len() * 19 / 100).collect();
    prices.sort();
    println!("{}", prices.iter().filter(|price| **price > 2).sum::<usize>());
}
