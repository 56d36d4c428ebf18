// The runtimes whose libraries go by special names. To add a runtime, add its folder and list it here.
import { cpython } from "./cpython/cpython.ts";
import { jvm } from "./jvm/jvm.ts";
import { libc } from "./libc/libc.ts";
import type { Runtime } from "./runtime.ts";

export const RUNTIMES: readonly Runtime[] = [cpython, jvm, libc];
