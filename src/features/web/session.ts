import { HttpError, VerticleError } from '../../base/errors/index.js';
import {
  type Identity,
  identityOf,
  restoreUser,
  SESSION_TIME_LEFT,
  type User,
} from '../../base/identity/index.js';
import { copy } from '../../base/values/index.js';
import {
  emptyRecord,
  idOf,
  loginIdOf,
  type SessionRecord,
  type SessionStore,
} from './session-store.js';

// biome-ignore lint/suspicious/noExplicitAny: untyped, until an application says `createSessions<Data>`
export type SessionData = Record<string, any>;

/** @internal The request that a session came with. */
export interface SessionRequest {
  /** Throws if it is too late to set a cookie. */
  checkOpen(): void;
  setToken(token: string | undefined): void;
  setUser(user: User | undefined): void;
}

type Change = (record: SessionRecord) => SessionRecord;

/** One visitor's data. Reads see it as loaded or last written; each write is stored at once. */
export class Session<Data = SessionData> {
  readonly #store: SessionStore;
  readonly #request: SessionRequest | undefined;
  #id: string | undefined;
  #record: SessionRecord | undefined;
  #writes: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(store: SessionStore, id?: string, record?: SessionRecord, request?: SessionRequest) {
    this.#store = store;
    this.#request = request;
    this.#id = record && id;
    this.#record = record;
  }

  /** Absent until the first write. It is not the cookie's value, and is safe to store or log. */
  get id(): string | undefined {
    return this.#id;
  }

  /** Who logged in, as plain data, even if that login has expired. */
  get identity(): Identity | undefined {
    return copy(this.#record?.identity);
  }

  /** Who logged in, unless that login has expired. */
  get user(): User | undefined {
    const { identity } = this;
    if (!identity || (identity.expiresAt ?? Infinity) <= Date.now()) return undefined;
    const loginId = loginIdOf(this.#record) as string;
    return Object.defineProperties(restoreUser(identity), {
      loginId: { value: loginId },
      [SESSION_TIME_LEFT]: { value: this.#store.follow(this.#id as string, loginId) },
    });
  }

  /** A copy: to change the value, `set` or `update` it. */
  get<Key extends keyof Data & string>(key: Key): Data[Key] | undefined {
    return copy(this.#record?.data.get(key)) as Data[Key] | undefined;
  }

  keys(): string[] {
    return [...(this.#record?.data.keys() ?? [])];
  }

  async set<Key extends keyof Data & string>(key: Key, value: Data[Key]): Promise<void> {
    await this.update(key, () => value);
  }

  async delete(key: keyof Data & string): Promise<void> {
    await this.update(key, () => undefined);
  }

  /** Changes a value atomically. `change` runs again if another request wrote first. */
  async update<Key extends keyof Data & string, Value extends Data[Key] | undefined>(
    key: Key,
    change: (value: Data[Key] | undefined) => Value,
  ): Promise<Value> {
    let value: Value | undefined;
    await this.#write(false, (record) => {
      const data = new Map(record.data);
      value = change(copy(data.get(key)) as Data[Key] | undefined);
      if (value === undefined) data.delete(key);
      else data.set(key, copy(value));
      return { ...record, data };
    });
    return value as Value;
  }

  /** Stores the user under a new id. The data stays, unless it was another user's. */
  async login(user: User): Promise<void> {
    const identity = copy(identityOf(user));
    await this.#write(true, (record) => {
      const sameUser = (record.identity?.id ?? identity.id) === identity.id;
      return { ...emptyRecord(), identity, ...(sameUser && { data: record.data }) };
    });
    this.#request?.setUser(this.user);
  }

  /** Replaces the user and keeps the id, as after a token's refresh. To log someone in, use `login`. */
  async setUser(user: User | undefined): Promise<void> {
    const identity = user && copy(identityOf(user));
    await this.#write(false, (record) => ({ ...record, identity }));
    this.#request?.setUser(this.user);
  }

  /** Moves the session to a new id. The old cookie is worthless from then on. */
  renew(): Promise<void> {
    return this.#write(true, (record) => ({ ...record, touchedAt: Date.now() }));
  }

  /** Reads what other requests have written. Resolves to whether the session is still there. */
  reload(): Promise<boolean> {
    return this.#inTurn(async () => {
      if (this.#id === undefined) return false;
      const userBefore = this.#record?.identity;
      this.#record = await this.#store.read(this.#id);
      if (userBefore || this.#record?.identity) this.#request?.setUser(this.user);
      return this.#record !== undefined;
    });
  }

  /** Reloads, and runs `work` while no other `withLock` of this session does, on any instance. */
  async withLock<T>(work: () => T | Promise<T>): Promise<T> {
    if (this.#id === undefined) return work();
    return this.#store.withLock(this.#id, () => this.reload().then(() => work()));
  }

  /** Deletes the session and its cookie. A later write begins a new one. */
  end(): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#id !== undefined) await this.#store.end(this.#id);
      this.#id = this.#record = undefined;
      this.#request?.setUser(undefined);
      this.#request?.setToken(undefined);
    });
  }

  async #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#writes.then(work);
    this.#writes = done.catch(() => undefined);
    return done;
  }

  #write(moves: boolean, change: Change): Promise<void> {
    return this.#inTurn(async () => {
      const id = this.#id;
      if (id === undefined) return this.#begin(change(emptyRecord()), moves);
      for (; this.#record; this.#record = await this.#store.read(id)) {
        const before = this.#record;
        const after = change(before);
        const written = await (moves ? this.#move(id, before, after) : this.#put(id, after));
        if (written) return this.#store.announceLogout(before, after);
      }
      // A login must not fail because its old session ran out while the password was checked.
      if (moves && change(emptyRecord()).identity) return this.#begin(change(emptyRecord()), true);
      throw new HttpError(409, 'The session has ended or has a new id. Repeat the request.', {
        code: 'SESSION_ENDED',
      });
    });
  }

  async #begin(record: SessionRecord, evenIfEmpty: boolean): Promise<void> {
    if (!evenIfEmpty && !record.identity && record.data.size === 0) return;
    this.#adopt(this.#openRequest(), await this.#store.add(record), record);
  }

  async #put(id: string, after: SessionRecord): Promise<boolean> {
    const written = await this.#store.replace(id, this.#record as SessionRecord, after);
    if (written) this.#record = written;
    return written !== undefined;
  }

  /** The copy counts only if the original is removed unchanged, so that no write falls between. */
  async #move(id: string, before: SessionRecord, after: SessionRecord): Promise<boolean> {
    const request = this.#openRequest();
    const token = await this.#store.add(after, { takesOver: true });
    const moved = await this.#store.remove(id, before);
    if (moved) this.#adopt(request, token, after);
    else await this.#store.remove(idOf(token));
    if (moved) await this.#store.noteMove(before, after, idOf(token));
    return moved;
  }

  #adopt(request: SessionRequest, token: string, record: SessionRecord): void {
    this.#id = idOf(token);
    this.#record = record;
    request.checkOpen();
    request.setToken(token);
  }

  #openRequest(): SessionRequest {
    if (!this.#request) {
      throw new VerticleError(
        'SESSION_DETACHED',
        'A session that was found by its id has no response to carry a new cookie. Use load.',
      );
    }
    this.#request.checkOpen();
    return this.#request;
  }
}
