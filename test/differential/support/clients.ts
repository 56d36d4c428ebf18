// Gives the command that runs a program in ../clients, and builds the program if it needs that.
import { ROOT } from "../../support/paths.ts";
import { succeed, temporaryFolder } from "../../support/programs.ts";
import { FOLDERS } from "./observe.ts";

const SOURCES = `${ROOT}/test/differential/clients`;

export const scriptClient = (file) => `${SOURCES}/${file}`;
export const nodeClient = (file) => `${ROOT}/node_modules/.bin/node ${SOURCES}/${file}`;

export async function cClient(compiler, file) {
  const program = `${temporaryFolder()}/client`;
  await succeed([compiler, `${SOURCES}/${file}`, "-o", program]);
  return program;
}

export async function goClient(file) {
  const program = `${temporaryFolder()}/client`;
  await succeed(["scripts/go", "build", "-o", program, `${SOURCES}/${file}`]);
  return program;
}

export async function javaClient(name) {
  const folder = temporaryFolder();
  await succeed([`${FOLDERS.JDK}/bin/javac`, "-J-XX:-UsePerfData", "-d", folder, `${SOURCES}/${name}.java`]);
  return `${FOLDERS.JDK}/bin/java -XX:-UsePerfData -XX:TieredStopAtLevel=1 -cp ${folder} ${name}`;
}
