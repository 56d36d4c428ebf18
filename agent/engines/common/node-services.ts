import { Shared } from "../../../base/shared.ts";
import { IoUringHooks } from "../../attach/syscalls/io-uring-hooks.ts";
import { chooseSharing, type Sharing, SyscallHooks } from "../../attach/syscalls/syscall-hooks.ts";
import { MappingWatch } from "../../attach/uprobes/mapping-watch.ts";
import { describeOwnProcess, type OwnProcess } from "../../linux/bpf/own-process.ts";
import { SelfInspector } from "../../linux/bpf/self-inspector.ts";
import { StackNames } from "../../stacks/stack-names.ts";
import { Unwinder } from "../../stacks/unwinder/unwinder.ts";
import type { SelectionMode } from "../../trace/scope.ts";

/**
 * What a node needs only once, however many traces it runs. Each service is made for the first trace
 * that uses it and closed after the last, so a node without traces has no BPF program loaded.
 */
export class NodeServices {
  readonly inspector = new Shared(() => SelfInspector.load());
  readonly stackNames = new Shared(async () => new StackNames(this.inspector));
  readonly unwinder = new Shared(async () => new Unwinder());
  readonly mappingWatch = new Shared(async () => MappingWatch.start(this.#mode, await this.ownProcess()));
  readonly ioUring = new Shared(async () => IoUringHooks.start(this.#mode, await this.ownProcess()));
  readonly syscallHooks: SyscallHooks;
  readonly #mode: SelectionMode;
  #ownProcess: OwnProcess | undefined;

  /** All traces that share these services must select in this mode. The usual `sharing` suits many standing traces. */
  constructor(mode: SelectionMode, sharing: Sharing = "functions") {
    this.#mode = mode;
    this.syscallHooks = new SyscallHooks(chooseSharing(sharing), mode, () => this.ownProcess());
  }

  async ownProcess(): Promise<OwnProcess> {
    this.#ownProcess ??= await describeOwnProcess(this.#mode.isOwnCommand, this.inspector);
    return this.#ownProcess;
  }
}
