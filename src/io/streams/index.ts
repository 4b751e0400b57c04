export { type BusWritableOptions, busReadable, busWritable } from './bus-streams.js';
/** @internal */
export { streamClosed } from './errors.js';
export { GrowingBuffer, type NumberType } from './growing-buffer.js';
export { type Pump, type PumpOptions, type PumpSource, type PumpTarget, pump } from './pump.js';
export { type Framing, RecordParser, type RecordParserOptions } from './record-parser.js';
/** @internal */
export { putOnBus } from './socket-address.js';
