// Attaches a BPF program as a tc (traffic control) classifier or action to each interface of a network
// namespace.
import { isSystemError, TraceError } from "../../../base/error.ts";
import { hasKernelName } from "../bpf/kernel-features.ts";
import type { BpfObject } from "../bpf/object.ts";
import type { ContainerHook, Direction } from "../bpf/sections.ts";
import { attribute, FLAGS, RouteSocket, words } from "./netlink.ts";

// From linux/rtnetlink.h, pkt_sched.h, pkt_cls.h and tc_act/tc_bpf.h.
const MESSAGE = { getLink: 18, newQdisc: 36, newFilter: 44, deleteFilter: 45 };
const [KIND, OPTIONS] = [1, 2];
const CLSACT = { handle: 0xffff0000, parent: 0xfffffff1, ingress: 0xfffffff2, egress: 0xfffffff3 };
const ALL_PROTOCOLS = 0x0300;
const CLASSIFIER = { fd: 6, name: 7, flags: 8, directAction: 1 };
const ACTION = { list: 2, first: 1, parameters: 2, fd: 5, name: 6 };

const MAX_INTERFACES = 32;

type TrafficHook = Extract<ContainerHook, { directions: unknown }>;

function filterAttributes(kind: TrafficHook["kind"], programFd: number): Buffer[] {
  if (kind === "classifier") {
    const options = [
      attribute(CLASSIFIER.fd, words(programFd)),
      attribute(CLASSIFIER.name, "tracegadget"),
      attribute(CLASSIFIER.flags, words(CLASSIFIER.directAction)),
    ];
    return [attribute(KIND, "bpf"), attribute(OPTIONS, ...options)];
  }
  const options = [
    attribute(ACTION.parameters, words(0, 0, 0, 0, 0)),
    attribute(ACTION.fd, words(programFd)),
    attribute(ACTION.name, "tracegadget"),
  ];
  const action = attribute(ACTION.first, attribute(KIND, "bpf"), attribute(OPTIONS, ...options));
  return [attribute(KIND, "matchall"), attribute(OPTIONS, attribute(ACTION.list, action))];
}

function unlessCode(codes: string[], work: () => void): void {
  try {
    work();
  } catch (error) {
    if (!isSystemError(error, ...codes)) throw error;
  }
}

/** Adds a tc filter to an interface, and returns a function that removes the filter. */
function addFilter(
  socket: RouteSocket,
  index: number,
  direction: Direction,
  attributes: Buffer[],
): () => void {
  const qdisc = [words(0, index, CLSACT.handle, CLSACT.parent, 0), attribute(KIND, "clsact")];
  unlessCode(["EEXIST"], () => socket.request(MESSAGE.newQdisc, FLAGS.createNew, ...qdisc));
  const filter = (info: number): Buffer => words(0, index, 0, CLSACT[direction], info);
  // Given no priority, the kernel chooses one ahead of the existing filters. Deleting the filter needs that
  // priority, so ask for an echo.
  const [made] = socket.request(
    MESSAGE.newFilter,
    FLAGS.createNew | FLAGS.echo,
    filter(ALL_PROTOCOLS),
    ...attributes,
  );
  if (!made) throw new TraceError("failed", "the kernel did not describe the new tc filter");
  const info = made.readUInt32LE(16);
  // The interface may have been deleted by the time that the filter is removed.
  return () =>
    unlessCode(["ENODEV", "ENOENT", "EINVAL"], () => socket.request(MESSAGE.deleteFilter, 0, filter(info)));
}

/**
 * Attaches the program to every interface, and resolves with the name of the method used. tcx is preferred,
 * because its links end with our process, whereas a netlink filter stays behind if the process is killed.
 */
export async function attachTrafficControl(
  object: BpfObject,
  { program, hook }: { program: string; hook: TrafficHook },
  networkFd: number,
  resources: AsyncDisposableStack,
): Promise<string> {
  const socket = resources.use(new RouteSocket(networkFd));
  const interfaces = socket
    .request(MESSAGE.getLink, FLAGS.dump, words(0, 0, 0, 0))
    .map((link) => link.readInt32LE(4));
  if (interfaces.length > MAX_INTERFACES)
    throw new TraceError(
      "unsupported",
      `its network has ${interfaces.length} interfaces, and the limit is ${MAX_INTERFACES}`,
    );
  // libbpf takes a tcx link's direction from the section name, so a program for both directions needs
  // netlink.
  if (hook.directions.length === 1 && hasKernelName("BPF_TCX_INGRESS")) {
    for (const index of interfaces) await object.attachTcx(program, networkFd, index);
    return "tcx";
  }
  const attributes = filterAttributes(hook.kind, object.programFd(program));
  try {
    for (const index of interfaces)
      for (const direction of hook.directions)
        resources.defer(addFilter(socket, index, direction, attributes));
  } catch (error) {
    if (isSystemError(error, "EPERM"))
      throw new TraceError(
        "forbidden",
        "a tc filter needs CAP_NET_ADMIN; add it to the chart's agent.securityContext",
      );
    if (!isSystemError(error, "ENOENT", "EOPNOTSUPP", "ENOTSUP")) throw error;
    const options = hook.kind === "action" ? "NET_CLS_MATCHALL and NET_ACT_BPF" : "NET_CLS_BPF";
    throw new TraceError("unsupported", `a tc ${hook.kind} needs a kernel with NET_SCH_INGRESS, ${options}`);
  }
  return `tc ${hook.kind}`;
}
