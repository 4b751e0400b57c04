export { copy, isRecord, Measure, type Packed, pack, packCopy, unpack } from './copy.js';
export { compile } from './record-copiers.js';
export { fromText, toText } from './text.js';
export { describeThrown, reviveThrown, type Thrown } from './thrown.js';
