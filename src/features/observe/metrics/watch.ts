import type { Meter } from './meter.js';
import { type Series, seriesOf } from './series.js';

/** What watches a part of a thread. */
export interface Watch {
  meters: Meter[];
  gauges(): Series[];
}

export const gauge = (name: string, help: string, value: number, labels = {}): Series =>
  seriesOf({ name, help, kind: 'gauge', labels, value });
