/** In a sorted list, the last item for which `isAtOrBefore` holds. */
export function lastAtOrBefore<Item>(
  items: readonly Item[],
  isAtOrBefore: (item: Item) => boolean,
): Item | undefined {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isAtOrBefore(items[middle] as Item)) low = middle + 1;
    else high = middle;
  }
  return items[low - 1];
}
