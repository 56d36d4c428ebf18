import type { Command } from "commander";
import type { RegistryFlags } from "../request/flags.ts";
import { addConnectionFlags, addExamples } from "./flags.ts";

const PACKAGE = "such as registry.example.com/gadgets/name:v1";
const PLAIN_HTTP = ["--plain-http", "the registry has no TLS; on loopback this is assumed"] as const;
const KEY = ["--key <file>", "the public key that must have signed it, such as cosign.pub"] as const;
const commands = () => import("../commands/authoring.ts");

export function defineAuthoring(program: Command): void {
  const gadget = program.command("gadget").summary("write, build and share your own gadgets");
  gadget
    .command("new")
    .summary("make a folder with a working gadget")
    .argument("<folder>", "its last part becomes the gadget's name")
    .action(async (folder: string) => (await import("../authoring/scaffold.ts")).scaffold(folder));
  gadget
    .command("build")
    .summary("compile a folder for amd64 and arm64 into a package in the local store")
    .argument("[folder]", "with gadget.yaml and program.bpf.c", ".")
    .option("-t, --tag <package>", `the package's name, ${PACKAGE} (localhost/NAME:latest)`)
    .option("--arch <list>", "the architectures", "amd64,arm64")
    .action(async (folder: string, flags: { tag?: string; arch: string }) =>
      (await commands()).build(folder, flags),
    );
  gadget
    .command("push")
    .summary("upload a package, and print its reference by digest")
    .argument("<package>", PACKAGE)
    .argument("[destination]", "another name to upload it under")
    .option(...PLAIN_HTTP)
    .action(async (name: string, destination: string | undefined, flags: RegistryFlags) =>
      (await commands()).push(name, destination, flags),
    );
  gadget
    .command("pull")
    .summary("download a package into the local store")
    .argument("<package>", PACKAGE)
    .option(...KEY)
    .option(...PLAIN_HTTP)
    .action(async (name: string, flags: RegistryFlags) => (await commands()).pull(name, flags));
  gadget
    .command("inspect")
    .summary("show a package's digest, architectures, parameters and fields")
    .argument("<package>", `${PACKAGE}, or a ./folder`)
    .option("-o, --output <format>", "json or yaml")
    .option(...KEY)
    .option(...PLAIN_HTTP)
    .action(async (name: string, flags: RegistryFlags & { output?: string }) =>
      (await commands()).inspect(name, flags),
    );
  for (const command of gadget.commands) addConnectionFlags(command, { hidden: true });
  addExamples(
    gadget,
    "tracegadget gadget new my-gadget",
    "tracegadget gadget build my-gadget -t registry.example.com/gadgets/my-gadget:v1",
    "tracegadget gadget push registry.example.com/gadgets/my-gadget:v1",
  );
}
