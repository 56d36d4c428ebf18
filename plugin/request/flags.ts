// These types hold the values of each command's flags, as commander parses them. cli/ defines the flags themselves.
import type { ProbePlacement } from "../../crds/spec.ts";
import type { ConnectionFlags } from "../../kube/kubeconfig.ts";

export interface OutputFlags {
  output?: string;
  fields?: string;
  record?: string;
  verbose?: boolean;
  maxEvents?: number;
  /** The message to show if there were no results. Commands set this; it is not a flag. */
  whenEmpty?: string;
}

export interface RegistryFlags {
  key?: string;
  allowUnsigned?: boolean;
  plainHttp?: boolean;
}

export interface RunFlags extends ConnectionFlags, OutputFlags, RegistryFlags {
  filename?: string;
  selector?: string;
  container?: string[];
  allNamespaces?: boolean;
  clusterScope?: boolean;
  /** Makes the command fail if nothing selected can be traced. Commands set this; it is not a flag. */
  failIfUntraceable?: boolean;
  node?: string;
  param?: string[];
  filter?: string;
  duration?: string;
  export?: string[];
  bufferSize?: string;
  unsafe?: boolean;
  probePlacement?: ProbePlacement;
  name?: string;
  detach?: boolean;
  dryRun?: boolean;
  /** `--dry-run=server` sets this as well as `dryRun`. */
  dryRunOnServer?: boolean;
  local?: boolean;
  cgroup?: string;
  pid?: string;
  host?: boolean;
}

export interface LogsFlags extends ConnectionFlags, OutputFlags {
  follow?: boolean;
  since?: string;
  sinceTime?: string;
  tail?: string;
}

export interface DoctorFlags extends ConnectionFlags {
  local?: boolean;
  startAgents?: boolean;
  output?: string;
}

export interface ReplayFlags extends OutputFlags {
  filter?: string;
  diff?: string;
}

export interface BccFlags extends RunFlags {
  declarations?: string[];
  include?: string[];
  stringSize?: string;
  tid?: string;
  uid?: string;
}

export interface ArgdistFlags extends BccFlags {
  interval?: string;
  number?: string;
  cumulative?: boolean;
  top?: string;
  hex?: boolean;
  by?: string;
}

export interface TraceFlags extends Omit<BccFlags, "maxEvents"> {
  kernelStack?: boolean;
  userStack?: boolean;
  framePointers?: boolean;
  address?: boolean;
  maxEvents?: string;
}

export interface TplistFlags extends BccFlags {
  lib?: string;
  verbose?: boolean;
  functions?: boolean;
  tracepoints?: boolean;
}

export interface BpftraceFlags extends RunFlags {
  program?: string;
  list?: string | true;
  target?: string;
}
