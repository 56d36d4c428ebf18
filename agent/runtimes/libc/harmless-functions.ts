// The kernel's return probe replaces a return address on the stack. That is safe only for a function that cannot switch
// stacks, unwind or call back into the program. We call such a function harmless. This file lists the harmless
// functions of the C library, and docs/return-probes.md describes them for users.

const NAMES = [
  // Memory and strings.
  "mem(?:cpy|pcpy|move|set|cmp|chr|rchr|mem)|rawmemchr|bcmp|bcopy|bzero|explicit_bzero",
  "st[rp]n?cpy|strn?(?:cat|cmp|casecmp|len|dup)|str(?:chr|chrnul|rchr|str|casestr|c?spn|pbrk)|index|rindex",
  "wmem(?:cpy|move|set|cmp|chr)|wcs(?:n?len|n?cmp|n?cpy|r?chr)",
  // Numbers.
  "strto(?:u?ll?|[dfl]|ld|[iu]max)|ato(?:i|f|ll?)|to(?:lower|upper)",
  "(?:a?(?:sin|cos|tan)h?|atan2|exp2?|log(?:2|10)?|pow|sqrt|cbrt|hypot|fmod|floor|ceil|trunc|l?l?round|l?l?rint)[fl]?",
  // Allocation. C++'s operator new is missing because it throws.
  "malloc|calloc|realloc|free|_Zd[la]Pvm?",
  // Calls that never block.
  "get(?:p?pid|tid|e?[ug]id|env|timeofday)|time|clock_gettime|pthread_(?:self|[gs]etspecific)",
];

/** Many of the functions also have an internal form, such as __strdup, and a checked form, such as __memcpy_chk. */
const HARMLESS = new RegExp(`^(?:__|__isoc23_)?(?:${NAMES.join("|")})(?:_chk)?$`);

export function isHarmless(name: string): boolean {
  return HARMLESS.test(name);
}
