// Says for each selected container whether it is traced, or why not: in status and in the stream.
import { shorten } from "../../base/shorten.ts";
import type { Target } from "../../catalogue/manifest.ts";
import type { Coverage } from "../../crds/node-report.ts";
import { type Attachment, MAX_LISTED, MAX_MESSAGE_LENGTH, worstFirst } from "../../crds/status.ts";
import { notice, type Origin } from "../../stream/records.ts";
import type { TargetFinder } from "../attach/uprobes/target-finder.ts";
import {
  ATTACHED,
  type ContainerNotice,
  describeMatches,
  INVISIBLE,
  MISSED,
  onCgroups,
  standingOf,
} from "./container-notices.ts";
import type { Program } from "./program.ts";
import type { Scope } from "./scope.ts";
import type { TraceLog } from "./trace-log.ts";

interface ContainerState {
  key: string;
  origin: Origin;
  alive: boolean;
  /** Undefined while the container is being looked at. */
  notices: ContainerNotice[] | undefined;
}

/** A container chooses its files' paths, and a trace's author its targets' names. */
function shortened({ target, file, ...rest }: Attachment): Attachment {
  return { ...rest, target: shorten(target, MAX_MESSAGE_LENGTH), file: shorten(file, MAX_MESSAGE_LENGTH) };
}

export class CoverageKeeper {
  readonly #scope: Scope;
  readonly #log: TraceLog;
  readonly #finder: TargetFinder | undefined;
  readonly #targets: readonly Target[];
  readonly #hooks: Attachment[];
  readonly #containerHooks: Program["containerHooks"];
  #announced = new Set<string>();

  constructor(
    scope: Scope,
    log: TraceLog,
    { targets, hooks = [], containerHooks }: Pick<Program, "targets" | "hooks" | "containerHooks">,
    finder: TargetFinder | undefined,
  ) {
    this.#scope = scope;
    this.#log = log;
    this.#finder = finder;
    this.#targets = targets;
    this.#containerHooks = containerHooks;
    this.#hooks = hooks.map(({ name, method }) => ({
      node: log.node || undefined,
      target: name,
      file: "kernel",
      method,
    }));
  }

  /** Adds a notice to the log for each thing that is new. */
  announce(): void {
    const current = new Set<string>();
    for (const { key, origin, notices = [] } of this.#states()) {
      for (const { reason, message } of notices) {
        const subject = `${key} ${message}`;
        const isNew = !this.#announced.has(subject) && !current.has(subject);
        if (isNew) this.#log.appendNotice(notice(this.#log.gadget, origin, reason, message), subject);
        current.add(subject);
      }
    }
    for (const subject of this.#announced.difference(current)) this.#log.standing.delete(subject);
    this.#announced = current;
  }

  report(): Coverage {
    const containers = { selected: 0, traced: 0, waiting: 0, failed: 0 };
    const problems: Coverage["problems"] = [];
    const attachments: Attachment[] = [];
    for (const { origin, alive, notices } of this.#states()) {
      if (!alive) continue;
      const {
        node = origin.host?.node,
        namespace,
        podName: pod,
        containerName: container,
      } = origin.k8s ?? {};
      if (!origin.host) {
        containers.selected++;
        containers[standingOf(notices)]++;
      }
      for (const { reason, message, attachment, awaited } of notices ?? []) {
        const own = this.#scope.isOwnCommand && { awaited };
        if (attachment) attachments.push({ node, namespace, pod, container, ...attachment });
        else if (reason !== MISSED && reason !== ATTACHED)
          problems.push({ node, namespace, pod, container, reason, message, ...own });
      }
    }
    // A node with nothing selected is no concern of the trace's owner.
    if (containers.selected > 0) attachments.unshift(...this.#hooks);
    return {
      containers,
      problems: worstFirst(problems),
      attachments: attachments.slice(0, MAX_LISTED).map(shortened),
    };
  }

  #states(): ContainerState[] {
    const states: ContainerState[] = this.#scope.invisible().map((origin) => ({
      key: `${origin.runtime?.containerId}`,
      origin,
      alive: true,
      notices: [INVISIBLE],
    }));
    for (const workload of this.#scope.workloads()) {
      const { id, origin, alive } = workload;
      if (!origin) continue;
      const matches = this.#finder?.matches(workload);
      const onFiles =
        this.#targets.length === 0 ? [] : matches && describeMatches(this.#targets, matches, alive);
      const onHooks = this.#containerHooks && alive ? this.#containerHooks.noticesOn(id) : [];
      const onLimits = alive ? onCgroups(workload.cgroupTrouble) : [];
      states.push({
        key: String(id),
        origin,
        alive,
        notices: onFiles && onHooks && [...onFiles, ...onHooks, ...onLimits],
      });
    }
    return states;
  }
}
