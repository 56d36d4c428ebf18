// One of several programs that do the same in different languages; rules.mk describes them.
use std::{fs, io, ptr};

const THREAD_CPU_CLOCK: i32 = 3;

extern "C" {
    fn clock_gettime(clock: i32, time: *mut [i64; 2]) -> i32;
}

fn cpu_ns() -> i64 {
    let mut time = [0; 2];
    unsafe { clock_gettime(THREAD_CPU_CLOCK, &mut time) };
    time[0] * 1_000_000_000 + time[1]
}

#[inline(never)]
fn spend(ns: i64) -> i64 {
    let (began, mut spent, mut checksum) = (cpu_ns(), 0, 0u32);
    while spent < ns {
        for n in 0..500_000 {
            unsafe { ptr::write_volatile(&mut checksum, checksum.wrapping_mul(31).wrapping_add(n)) };
        }
        spent = cpu_ns() - began;
    }
    spent
}

#[derive(Default)]
struct Till {
    pricing_ns: i64,
    reporting_ns: i64,
}

impl Till {
    #[inline(never)]
    fn price_orders(&mut self, part_ns: i64) {
        self.pricing_ns += spend(3 * part_ns);
    }

    #[inline(never)]
    fn write_report(&mut self, part_ns: i64) {
        self.reporting_ns += spend(part_ns);
    }

    #[inline(never)]
    fn handle_request(&mut self, rounds: i64, part_ns: i64) {
        for _ in 0..rounds {
            self.price_orders(part_ns);
            self.write_report(part_ns);
        }
    }
}

fn name_thread(name: &str) {
    fs::write("/proc/thread-self/comm", name).unwrap();
}

#[inline(never)]
fn serve() {
    for line in io::stdin().lines().map(Result::unwrap) {
        let words: Vec<&str> = line.split(' ').collect();
        let mut till = Till::default();
        name_thread(words[0]);
        till.handle_request(words[1].parse().unwrap(), words[2].parse::<i64>().unwrap() * 1_000_000);
        name_thread("waiting");
        println!("done {} {} {}", words[0], till.pricing_ns, till.reporting_ns);
    }
}

fn main() {
    serve();
    // A last call would become a jump, and leave no frame of main.
    name_thread("leaving");
}
