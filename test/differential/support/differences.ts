/**
 * Compares two lists without regard to order, and gives what only one of them has, with how often.
 * A witness that saw nothing would agree with a broken gadget, so that is an error.
 */
export function differences(gadget, witness) {
  if (witness.length === 0) throw new Error("the witness saw nothing, so the comparison would prove nothing");
  const surplus = new Map();
  const count = (items, step) => {
    for (const text of items.map((item) => JSON.stringify(item)))
      surplus.set(text, (surplus.get(text) ?? 0) + step);
  };
  count(gadget, 1);
  count(witness, -1);
  return [...surplus]
    .filter(([, times]) => times !== 0)
    .map(([text, times]) => `only the ${times > 0 ? "gadget" : "witness"}, ${Math.abs(times)} ×: ${text}`);
}
