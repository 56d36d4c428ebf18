// How large a value is: at most, for the estimate, or exactly, for the meter.

export interface Size {
  /** Its length, if it is text or bytes. */
  length: number;
  /** The least that this length can be. */
  least: number;
  /** If it is a list or a map: its items, keys and values at every depth, and all their characters. */
  items: number;
  characters: number;
  /** Whether an item may itself have items. */
  isNested: boolean;
}

export const SCALAR: Size = { length: 0, least: 0, items: 0, characters: 0, isNested: false };

export function text(length: number, least = 0): Size {
  return { length, least, items: 0, characters: 0, isNested: false };
}

export function texts(items: number, characters: number): Size {
  return { ...SCALAR, items, characters };
}

/** The items of two lists in one. */
export function joined(a: Size, b: Size): Size {
  return { ...texts(a.items + b.items, a.characters + b.characters), isNested: a.isNested || b.isNested };
}

export function listOf(members: Size[]): Size {
  return members
    .map(({ length, items, characters }) => ({
      ...texts(1 + items, length + characters),
      isNested: items > 0,
    }))
    .reduce(joined, SCALAR);
}

export function eitherOf(a: Size, b: Size): Size {
  return {
    length: Math.max(a.length, b.length),
    least: Math.min(a.least, b.least),
    items: Math.max(a.items, b.items),
    characters: Math.max(a.characters, b.characters),
    isNested: a.isNested || b.isNested,
  };
}

/** One member of a list or a map, which has at most `weight` characters and items. */
export function memberOf({ items, characters, isNested }: Size, weight = Number.POSITIVE_INFINITY): Size {
  const length = Math.min(characters, weight);
  return isNested
    ? { length, least: 0, items: Math.min(items, weight), characters: length, isNested }
    : text(length);
}

const KIB = 1024;

/**
 * A manifest does not say how large a field is. These are the fields that a built-in gadget or tool fills with
 * more than a path. Where a package exceeds them, the meter still stops its filter.
 */
const LARGEST_FIELDS = new Map([
  ["data.args", texts(48 * KIB, 48 * KIB)],
  ["data.env", texts(16 * KIB, 16 * KIB)],
  ["data.data", text(16 * KIB)],
  ["data.message", text(72 * KIB)],
  // In base64.
  ["data.packet", text(86 * KIB)],
  ["data.userStack", texts(127, 127 * KIB)],
  ["data.kernelStack", texts(127, 127 * KIB)],
  ["runtime.image", text(KIB)],
  ["proc.comm", text(16)],
  ["proc.pid", SCALAR],
  ["proc.tid", SCALAR],
  ["proc.uid", SCALAR],
]);
/** A path, or the names of a word's flags. */
const LARGEST_DATA = eitherOf(text(4 * KIB), texts(65, 4 * KIB));
/** The longest name of a Kubernetes object. */
const LARGEST_NAME = text(253);

export function largestField(path: string): Size {
  return LARGEST_FIELDS.get(path) ?? (path.startsWith("data.") ? LARGEST_DATA : LARGEST_NAME);
}

/** The same field in an event so small that any filter should be quick over it. */
export function smallField(path: string): Size {
  const { length, items, characters } = largestField(path);
  return eitherOf(text(Math.min(length, 8)), texts(Math.min(items, 2), Math.min(characters, 8)));
}
