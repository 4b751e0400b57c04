/**
 * A batch on its way to another thread. Cloning costs by the object and by the string, so numbers and
 * structure go in one array, short strings in one text, and only the rest is left to the clone.
 */
export type Tape = [cells: Float64Array, text: string, cloned: unknown[]];

/** The low bits of a value's first cell. The high bits hold a length, or the slot of a shape. */
export const NUMBER = 0;
export const TEXT = 1;
export const CONSTANT = 2;
export const LIST = 3;
export const RECORD = 4;
/** A record whose keys come along, and take over a slot. */
export const NEW_RECORD = 5;
export const CLONED = 6;
export const TAG_BITS = 3;
export const TAG_MASK = 7;

export const CONSTANTS: readonly unknown[] = [undefined, null, true, false];
/** How many lists of keys the two ends of a link remember. */
export const SHAPES = 16;
