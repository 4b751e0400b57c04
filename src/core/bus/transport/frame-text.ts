import {
  fromText,
  isRecord,
  type Packed,
  pack,
  toText,
  unpack,
} from '../../../base/values/index.js';
import { type Batch, FRAME_LENGTH, Kind, Slot } from './frame.js';

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

/**
 * A batch for another node, as docs/cluster-wire.md has it. Each thread writes and reads its own, so
 * the main thread, which all traffic passes, only moves text. It uses the batch up.
 */
export function writeFrames(batch: Batch): string {
  for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
    const body = batch[at + Slot.BODY];
    const metadata = batch[at + Slot.METADATA];
    if (Array.isArray(body)) batch[at + Slot.BODY] = toText(body as Packed);
    batch[at + Slot.METADATA] = metadata ? toText(pack(metadata)) : '';
  }
  return JSON.stringify(batch);
}

export function readFrames(text: string): Batch {
  const batch: Batch = JSON.parse(text);
  for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
    const body = batch[at + Slot.BODY];
    const metadata = batch[at + Slot.METADATA];
    const sound =
      isCount(batch[at + Slot.KIND]) &&
      isCount(batch[at + Slot.TARGET]) &&
      isCount(batch[at + Slot.REPLY_ID]) &&
      isCount(batch[at + Slot.WEIGHT]) &&
      typeof batch[at + Slot.ADDRESS] === 'string' &&
      (typeof body === 'string' || isRecord(body));
    if (!sound) throw new SyntaxError('A frame is malformed');
    if (typeof body === 'string') batch[at + Slot.BODY] = fromText(body);
    batch[at + Slot.METADATA] = metadata ? unpack(fromText(metadata as string)) : undefined;
  }
  return batch;
}

/** The sends of a batch that never arrived, as its receiver would have given them back. */
export function asReturned(batch: Batch): Batch {
  const returned: Batch = [];
  for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
    if (batch[at + Slot.KIND] !== Kind.SEND) continue;
    returned.push(Kind.RETURNED, 0, ...batch.slice(at + Slot.REPLY_ID, at + FRAME_LENGTH));
  }
  return returned;
}
