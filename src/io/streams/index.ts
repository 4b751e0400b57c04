export { type BusWritableOptions, busReadable, busWritable } from './bus-streams.js';
export { GrowingBuffer, type NumberType } from './growing-buffer.js';
export { type Pump, type PumpOptions, type PumpSource, type PumpTarget, pump } from './pump.js';
export { type Framing, RecordParser, type RecordParserOptions } from './record-parser.js';

// For the toolkit's own sockets.

/** @internal */
export { putOnBus, streamClosed } from './bus-streams.js';
