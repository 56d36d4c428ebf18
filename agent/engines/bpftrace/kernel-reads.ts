/** A bpftrace expression for the number at an offset from a kernel address. */
export const read = (base: string, offset: number, type = "uint64"): string =>
  `(uint64)*kptr((${type} *)(${base} + ${offset}))`;
