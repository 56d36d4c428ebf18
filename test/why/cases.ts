// The matrix. Cases that can share a pod come first, so that each language's service starts as seldom as it can.
import * as fault from "./faults.ts";

const EXTRA_CASES = {
  java: { "LockContention on a ReentrantLock": { faults: [fault.lockContention({ reentrantLock: 1 })] } },
  python: {
    "LockContention on the GIL": { faults: [fault.gilContention()] },
    "CpuBound in threads that share the GIL": {
      faults: [fault.cpuBound("python")],
      load: { connections: 4 },
    },
  },
  go: {},
};

/** One fault slows the orders that feed the other, so each pair is set for both to cost much time. */
const PAIRS = {
  java: {
    faults: [fault.slowDisk(), fault.gcPauses("java", { refreshEntries: 300 })],
    load: { connections: 3 },
  },
  python: {
    faults: [fault.cpuThrottled(30), fault.slowDependency({ delayMs: 200 })],
    load: { connections: 12 },
  },
  go: { faults: [fault.slowDns(200), fault.lockContention()], load: { connections: 12 } },
};

const FAULT_OF_ONE_REPLICA = {
  java: fault.cpuThrottled(100),
  // The load skips an order while the last is unanswered, so only long orders leave the replica few pauses.
  python: { ...fault.cpuBound("python"), settings: { discountMillions: 4 } },
  go: fault.lockContention(),
};

/** In a closed loop the two healthy replicas would take both cores, and so starve the third. */
const LOAD_OF_REPLICAS = { python: { rate: 30, connections: 1 } };

function casesByName(language) {
  const [pair, ofOne] = [PAIRS[language], FAULT_OF_ONE_REPLICA[language]];
  const alone = (one, variant = "") => ({ [`${one.reason} ${variant}`.trim()]: { faults: [one] } });
  return {
    "healthy under moderate load": { faults: [] },
    "healthy in a closed loop": { faults: [], load: { connections: 4 } },
    "healthy and idle": { faults: [], load: { connections: 0 } },
    ...alone(fault.cpuThrottled()),
    ...alone(fault.cpuStarved()),
    ...alone(fault.cpuBound(language)),
    ...alone(fault.slowDisk()),
    ...alone(fault.slowDns()),
    ...alone(fault.connectsRefused(), "refused"),
    ...alone(fault.connectsBlackHoled(), "black-holed"),
    ...alone(fault.retransmits()),
    ...alone(fault.slowDependency()),
    ...alone(fault.slowDependency({ lineProtocol: 1 }), "on a line protocol"),
    ...alone(fault.lockContention()),
    ...EXTRA_CASES[language],
    ...(language !== "python" && alone(fault.heapNearlyFull(language))),
    [`pair of ${pair.faults.map(({ reason }) => reason).join(" and ")}`]: pair,
    ...alone(fault.gcPauses(language)),
    ...alone(fault.memoryPressure()),
    [`one of three replicas with ${ofOne.reason}`]: {
      faults: [ofOne],
      service: { replicas: 3 },
      load: LOAD_OF_REPLICAS[language],
    },
  };
}

/** Gives each case with its name, and with the load, settings and service that its faults need together. */
export const casesOf = (language) =>
  Object.entries(casesByName(language)).map(([name, { faults, load, service }]) => ({
    name: `${language} ${name}`,
    faults,
    load: load ?? faults[0]?.load ?? fault.MODERATE_LOAD,
    settings: Object.assign({}, ...faults.map((each) => each.settings)),
    service: Object.assign({ language }, ...faults.map((each) => each.service), service),
  }));
