import type { SqliteFile } from '../../../io/sql/index.js';
import { type Publication, toBuffer } from '../wire/content.js';
import { ApplicationMessage, type Delivery } from './message.js';
import type {
  MqttSessionState,
  RetainedMessage,
  SessionSnapshot,
  SubscriptionState,
  Will,
} from './records.js';
import { closeStoreFile, openStoreFile } from './schema.js';

// biome-ignore lint/suspicious/noExplicitAny: the schema gives each column its type
type Row = Record<string, any>;
/** `store` is set for as long as the session is kept here. */
type StoredSession = Omit<MqttSessionState, 'subscriptions' | 'received'> & { store: unknown };
type Columns = Omit<Publication, 'expiry'>;

const columnsOf = ({ topic, properties, payload, qos, retain }: Columns): unknown[] => [
  topic,
  toBuffer(properties),
  toBuffer(payload),
  qos,
  retain,
];

const contentOf = (row: Row): Columns => ({
  topic: row.topic,
  properties: row.properties.toString('latin1'),
  payload: row.payload.toString('latin1'),
  qos: row.qos,
  retain: row.retain === 1,
});

const messageOf = (row: Row): ApplicationMessage =>
  ApplicationMessage.revive({ ...contentOf(row), expiresAt: row.expiresAt });

/** A copy on disk of what must survive the process. Changes gather until `commit`, and are read only at the start. */
export class BrokerStore {
  /** The owner must then call `commit` soon. */
  onChange: (() => void) | undefined;
  readonly #file: SqliteFile;
  #statements: [sql: string, values: unknown[]][] = [];
  /** Written last, and once, as they are by then. */
  readonly #deliveries = new Map<Delivery, StoredSession>();
  #lastRow = 0;
  #closed = false;

  constructor(readonly path: string) {
    this.#file = openStoreFile(path);
  }

  load(): { sessions: SessionSnapshot[]; retained: RetainedMessage[]; wills: Will[] } {
    const rows = (from: string): Row[] => this.#file.all<Row>(`select * from ${from}`);
    const sessions = new Map<string, SessionSnapshot>();
    for (const row of rows('sessions order by offlineSince = 0, offlineSince')) {
      const { clientId, offlineSince } = row;
      const [owner, expiry] = [JSON.parse(row.owner), row.expiry ?? Number.POSITIVE_INFINITY];
      const state = { clientId, owner, expiry, offlineSince, subscriptions: [], received: [] };
      sessions.set(clientId, { state, deliveries: [] });
    }
    for (const { clientId, filter, options } of rows('subscriptions')) {
      sessions.get(clientId)?.state.subscriptions.push({ filter, ...JSON.parse(options) });
    }
    for (const { clientId, packetId } of rows('received'))
      sessions.get(clientId)?.state.received.push(packetId);
    const messages = new Map<number, ApplicationMessage>();
    for (const row of rows('messages'))
      messages.set(row.id, Object.assign(messageOf(row), { row: row.id }));
    for (const row of rows('deliveries order by id')) {
      this.#lastRow = row.id;
      sessions.get(row.clientId)?.deliveries.push({
        message: messages.get(row.message) as ApplicationMessage,
        qos: row.qos,
        retain: row.retain === 1,
        identifiers: row.identifiers.toString('latin1'),
        share: row.share,
        packetId: row.packetId,
        released: row.released === 1,
        row: row.id,
      });
    }
    return {
      sessions: [...sessions.values()],
      retained: rows('retained').map((row) => ({ message: messageOf(row), stamp: row.stamp })),
      wills: rows('wills').map(({ clientId, delay, dueAt, expiry, ...row }) => {
        return { clientId, delay, dueAt, publication: { ...contentOf(row), expiry } };
      }),
    };
  }

  saveSession({ clientId, owner, expiry, offlineSince }: StoredSession): void {
    this.#add(
      `insert into sessions values (?, ?, ?, ?) on conflict (clientId)
       do update set expiry = excluded.expiry, offlineSince = excluded.offlineSince`,
      [clientId, JSON.stringify(owner), Number.isFinite(expiry) ? expiry : null, offlineSince],
    );
  }

  /** All that belongs to it goes too. */
  deleteSession({ clientId }: StoredSession): void {
    this.#add('delete from sessions where clientId = ?', [clientId]);
  }

  saveSubscription({ clientId }: StoredSession, { filter, ...options }: SubscriptionState): void {
    this.#put('subscriptions', [clientId, filter, JSON.stringify(options)]);
  }

  deleteSubscription({ clientId }: StoredSession, filter: string): void {
    this.#add('delete from subscriptions where clientId = ? and filter = ?', [clientId, filter]);
  }

  saveReceived({ clientId }: StoredSession, packetId: number): void {
    this.#put('received', [clientId, packetId]);
  }

  deleteReceived({ clientId }: StoredSession, packetId: number): void {
    this.#add('delete from received where clientId = ? and packetId = ?', [clientId, packetId]);
  }

  saveDelivery(session: StoredSession, delivery: Delivery): void {
    this.#deliveries.set(delivery, session);
    this.onChange?.();
  }

  deleteDelivery(delivery: Delivery): void {
    this.#deliveries.delete(delivery);
    if (delivery.row !== 0) this.#add('delete from deliveries where id = ?', [delivery.row]);
  }

  saveRetained({ message, stamp }: RetainedMessage): void {
    this.#put('retained', [...columnsOf(message), message.expiresAt, stamp]);
  }

  deleteRetained(topic: string): void {
    this.#add('delete from retained where topic = ?', [topic]);
  }

  /** Without its user, whose token must not rest in a file. */
  saveWill({ clientId, publication, delay, dueAt }: Will): void {
    this.#put('wills', [clientId, ...columnsOf(publication), publication.expiry, delay, dueAt]);
  }

  deleteWill(clientId: string): void {
    this.#add('delete from wills where clientId = ?', [clientId]);
  }

  /** Returns once the changes are on disk. */
  commit(): void {
    if (this.#closed || this.#statements.length + this.#deliveries.size === 0) return;
    this.#file.transaction(() => {
      for (const [sql, values] of this.#statements) this.#file.run(sql, values);
      const written = new Set<ApplicationMessage>();
      for (const [delivery, session] of this.#deliveries) {
        if (session.store) this.#writeDelivery(delivery, session, written);
      }
    });
    this.#statements = [];
    this.#deliveries.clear();
  }

  close(): void {
    this.#closed = true;
    closeStoreFile(this.#file);
  }

  #writeDelivery(
    delivery: Delivery,
    { clientId }: StoredSession,
    written: Set<ApplicationMessage>,
  ): void {
    const { message, qos, retain, identifiers, share, packetId, released } = delivery;
    const file = this.#file;
    if (delivery.row !== 0) {
      file.run('update deliveries set packetId = ?, released = ? where id = ?', [
        packetId,
        released,
        delivery.row,
      ]);
      return;
    }
    delivery.row = ++this.#lastRow;
    // A message takes the number of its first delivery, so no row that is there has a later one.
    message.row ||= delivery.row;
    if (!written.has(message)) {
      written.add(message);
      file.run('insert or ignore into messages values (?, ?, ?, ?, ?, ?, ?)', [
        message.row,
        ...columnsOf(message),
        message.expiresAt,
      ]);
    }
    const values = [
      delivery.row,
      clientId,
      message.row,
      qos,
      retain,
      toBuffer(identifiers),
      share,
      packetId,
      released,
    ];
    file.run('insert into deliveries values (?, ?, ?, ?, ?, ?, ?, ?, ?)', values);
  }

  #put(table: string, values: unknown[]): void {
    this.#add(`replace into ${table} values (?${', ?'.repeat(values.length - 1)})`, values);
  }

  #add(sql: string, values: unknown[]): void {
    this.#statements.push([sql, values]);
    this.onChange?.();
  }
}
