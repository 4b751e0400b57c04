import type { Overview, RuntimeEvent } from '../protocol.js';

const MAX_EVENTS = 50;
const MAX_TEXT_LENGTH = 500;

/** Counts what befalls the node, and keeps the latest of it. */
export class EventHistory {
  readonly counts: Overview['counts'] = { reload: 0, 'failed-reload': 0, death: 0, restart: 0 };
  readonly events: RuntimeEvent[] = [];
  #last = 0;

  note(type: RuntimeEvent['type'], text: string): void {
    this.counts[type]++;
    const event = { number: ++this.#last, time: Date.now(), type };
    this.events.push({ ...event, text: text.slice(0, MAX_TEXT_LENGTH) });
    if (this.events.length > MAX_EVENTS) this.events.shift();
  }
}
