// Reads strace's arguments as the values that the gadgets give.
import { descriptorOf, textOf } from "../support/strace.ts";

/** strace has several names for an interrupted call, and the gadgets have one. */
export const errorOf = ({ error }) => error?.replace(/^ERESTART.*/, "ERESTART") ?? null;

export const flagsOf = (argument = "0") =>
  argument
    .split("|")
    .filter((name) => name !== "0")
    .sort();

export const octalOf = (argument) => Number.parseInt(/[0-7]+$/.exec(argument)[0], 8);

/** The path of the descriptor that strace names. A bare pipe or socket has none. */
export function placeOf(argument) {
  const target = descriptorOf(argument)?.target;
  return target?.startsWith("/") ? target : null;
}

/** Joins a path to the folder that strace names. Links and ".." stay, as the gadgets' pages say. */
export function joined(folderArgument, pathArgument) {
  const [folder, path] = [placeOf(folderArgument), textOf(pathArgument) ?? ""];
  if (path.startsWith("/")) return path;
  const rest = path.replace(/^\.(\/|$)/, "");
  return rest ? `${folder.replace(/\/$/, "")}/${rest}` : folder;
}

/** strace does not say where such a path leads, so its full form cannot be judged. */
export const isThroughDescriptor = (path) => /^\/(proc\/(thread-)?self|dev)\/fd\/\d/.test(path);

/** Whether the call returned. One whose thread was killed may or may not have taken effect. */
export const hasReturned = ({ returned, error }) => returned !== "?" || error !== undefined;
