import { expect, it } from "vitest";
import { run } from "../../../test/support/programs.ts";
import { INT_FUNCTIONS } from "./known-types.ts";

const HEADERS =
  "fcntl unistd stdio stdlib string dirent poll signal spawn sched semaphore pthread time netdb arpa/inet sys/file sys/ioctl " +
  "sys/stat sys/vfs sys/mount sys/socket sys/epoll sys/eventfd sys/wait sys/resource sys/mman";

it("lists only functions that glibc's headers declare to return an int", async () => {
  const source = HEADERS.split(" ").map((name) => `#include <${name}.h>\n`);
  const { stdout } = await run(["gcc", "-D_GNU_SOURCE", "-E", "-P", "-xc", "-"], { input: source.join("") });
  const declared = [...stdout.matchAll(/extern (?:int|__pid_t) (\w+) *\(/g)].map(([, name]) => name);
  expect(INT_FUNCTIONS.filter((name) => !declared.includes(name))).toEqual([]);
});
