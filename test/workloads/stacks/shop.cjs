// One of several programs that do the same in different languages; rules.mk describes them.
const { readFileSync, writeFileSync } = require("node:fs");
const { createInterface } = require("node:readline");

const cpuNs = () => Number.parseInt(readFileSync("/proc/thread-self/schedstat", "latin1"), 10);
const nameThread = (name) => writeFileSync("/proc/thread-self/comm", name);
const till = { pricingNs: 0, reportingNs: 0, checksum: 0 };

function spend(ns) {
  const began = cpuNs();
  while (cpuNs() - began < ns) {
    for (let n = 0; n < 500000; n++) till.checksum = (till.checksum * 31 + n) % 1000003;
  }
  return cpuNs() - began;
}

function priceOrders(partNs) {
  till.pricingNs += spend(3 * partNs);
}

function writeReport(partNs) {
  till.reportingNs += spend(partNs);
}

function handleRequest(rounds, partNs) {
  for (let round = 0; round < rounds; round++) {
    priceOrders(partNs);
    writeReport(partNs);
  }
}

function serve(line) {
  const [name, rounds, partMs] = line.split(" ");
  Object.assign(till, { pricingNs: 0, reportingNs: 0 });
  nameThread(name);
  handleRequest(Number(rounds), partMs * 1e6);
  nameThread("waiting");
  console.log(`done ${name} ${till.pricingNs} ${till.reportingNs}`);
}

function main(line) {
  serve(line);
}

createInterface({ input: process.stdin }).on("line", main);
