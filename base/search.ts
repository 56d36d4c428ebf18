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

/** How many numbers of a sorted array are at most `limit`. */
export function countAtOrBelow(numbers: ArrayLike<number>, limit: number): number {
  let low = 0;
  let high = numbers.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((numbers[middle] as number) <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}
