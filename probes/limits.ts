export const MAX_SPECIFIER_LENGTH = 2048;
/** Parentheses, casts and operators within one another. */
export const MAX_NESTING = 32;
/** Keys of one argdist specifier, or arguments of one format. */
export const MAX_VALUES = 16;
export const MAX_ENTRY_VALUES = 14;
export const MAX_ARGUMENTS = 12;
export const MAX_COMPARED_TEXT = 255;
/** All the strings of one event together, each counted at its full size. */
export const MAX_EVENT_TEXT_BYTES = 66_000;
export const MAX_KEY_BYTES = 2048;
