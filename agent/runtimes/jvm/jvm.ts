// HotSpot, the JVM of OpenJDK.
import type { Runtime } from "../runtime.ts";

export const jvm: Runtime = {
  // The java executable is only a launcher. The JVM's code and its probes are in libjvm.so.
  filesOfLibrary: (library) =>
    ["java", "jvm", "hotspot"].includes(library) ? { files: ["libjvm.so"] } : undefined,
};
