// `make test-runtimes` runs this. `make test` leaves it out, because fetching these builds takes micromamba.
import { it } from "vitest";
import { fetchedRuntimes } from "../support/paths.ts";
import { expectExactEvents } from "../support/python-gc.ts";

it.each(["3.6", "3.7", "3.8", "3.9", "3.10", "3.12", "3.13"])(
  "agrees with gc.get_stats() and gc.callbacks on %s, with symbols and stripped",
  async (version) => {
    const python = `${fetchedRuntimes("conda-pythons")}/${version}/bin/python3`;
    await expectExactEvents(python, "symbol");
    await expectExactEvents(`${python}-stripped`, "located");
  },
);
