import type { OpenRequest } from '../envelope.js';
import type { Peer } from './peer.js';

const SLOTS = 2048;

/**
 * The requests that are out on other threads, by their rising numbers. Most pass through a ring:
 * a `Map` that turns over this fast rebuilds its table all the time, and keeps the collector busy.
 */
export class OpenRequests {
  readonly #ring: (OpenRequest | undefined)[] = Array.from({ length: SLOTS });
  /** Those whose slot an older request still holds. */
  readonly #displaced = new Map<number, OpenRequest>();
  #lastId = 0;

  add(request: OpenRequest, peer: Peer): void {
    request.id = ++this.#lastId;
    request.peer = peer;
    const slot = request.id & (SLOTS - 1);
    if (this.#ring[slot]) this.#displaced.set(request.id, request);
    else this.#ring[slot] = request;
  }

  get(id: number): OpenRequest | undefined {
    const request = this.#ring[id & (SLOTS - 1)];
    return request?.id === id ? request : this.#displaced.get(id);
  }

  delete(request: OpenRequest): void {
    const slot = request.id & (SLOTS - 1);
    if (this.#ring[slot] === request) this.#ring[slot] = undefined;
    else this.#displaced.delete(request.id);
    request.peer = undefined;
  }

  heldBy(peer: Peer): OpenRequest[] {
    const all = [...this.#ring, ...this.#displaced.values()];
    return all.filter((request): request is OpenRequest => request?.peer === peer);
  }
}
