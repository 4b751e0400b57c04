import type { AddressInfo } from 'node:net';
import type { Logger } from '../log/types.js';
import type { ListenRequest, Overview } from '../protocol.js';
import type { Handover } from './handover.js';
import { inUse, type Member, Port } from './port.js';
import type { Instance, Thread } from './tree.js';

/** Decides who may share which port, and closes a port when its last member has left. */
export class Ports {
  readonly #ports = new Set<Port>();
  readonly #held = new Set<{ treePath: string }>();
  #handover: Handover | undefined;

  constructor(
    private readonly createHandover: () => Handover,
    private readonly log: Logger,
    private readonly generation: () => number,
    /** Whether every server gets a free port on loopback, whatever it asks for. */
    private readonly freePorts: boolean,
  ) {}

  handover(): Handover {
    this.#handover ??= this.createHandover();
    return this.#handover;
  }

  async listen(member: Member, asked: ListenRequest): Promise<AddressInfo> {
    const { instance } = member;
    const request = this.freePorts
      ? { ...asked, host: '127.0.0.1', port: 0, wanted: asked.port }
      : asked;
    const anyPort = request.port === 0 && !request.path;
    let port = [...this.#ports].find((open) =>
      anyPort ? isSameServer(open, request, instance) : isAt(open, request),
    );
    if (port && !mayJoin(port, request, instance)) {
      throw inUse(port.place, port.members[0]?.instance.label ?? 'a verticle that is restarting');
    }
    if (!port) {
      const { generation } = this;
      port = new Port(request, instance.treePath, {
        handover: this.handover(),
        log: this.log,
        generation,
      });
      this.#ports.add(port);
    }
    port.treePath = instance.treePath;
    port.join(member);
    try {
      return await port.bound;
    } catch (error) {
      this.#ports.delete(port);
      throw error;
    }
  }

  list(): Overview['ports'] {
    return [...this.#ports].map(({ request: { protocol, host }, number, members }) => ({
      protocol,
      host,
      port: number,
      instances: members.map(({ instance }) => instance.id),
    }));
  }

  leave(leaves: (member: Member) => boolean): void {
    for (const port of this.#ports) {
      port.members = port.members.filter((member) => !leaves(member));
      const held = [...this.#held].some(({ treePath }) => port.treePath.startsWith(treePath));
      if (port.members.length > 0 || held) continue;
      this.#ports.delete(port);
      port.close();
    }
  }

  /** Deals out again the connections that a dead thread never took. */
  lose(thread: Thread): void {
    this.leave(({ instance }) => instance.thread === thread);
    this.#handover?.recover(thread);
  }

  /** Keeps the ports of a deployment and of all below it open, with or without members. */
  hold(treePath: string): () => void {
    const hold = { treePath };
    this.#held.add(hold);
    return () => {
      this.#held.delete(hold);
      this.leave(() => false);
    };
  }

  close(): void {
    this.#held.clear();
    this.leave(() => true);
    this.#handover?.close();
  }
}

function isAt({ request, number }: Port, { path, host, port }: ListenRequest): boolean {
  return path ? request.path === path : request.host === host && number === port;
}

/** The free port that another instance of the same deployment got for the same server. */
function isSameServer(port: Port, request: ListenRequest, instance: Instance): boolean {
  return (
    port.request.port === 0 &&
    !port.request.path &&
    port.request.host === request.host &&
    port.request.protocol === request.protocol &&
    port.request.wanted === request.wanted &&
    (port.treePath === instance.treePath || Boolean(request.wanted && request.share)) &&
    !port.members.some((member) => member.instance === instance)
  );
}

function mayJoin(port: Port, request: ListenRequest, instance: Instance): boolean {
  const generation = instance.thread.generation?.number;
  const rivals = port.members
    .map((member) => member.instance)
    // New code may take a port from any of the code that it replaces.
    .filter(({ thread }) =>
      [undefined, generation ?? thread.generation?.number].includes(thread.generation?.number),
    );
  if (request.share && port.request.share && port.request.protocol === request.protocol)
    return true;
  if (port.members.length === 0) return port.treePath === instance.treePath;
  return rivals.every((rival) => rival !== instance && rival.treePath === instance.treePath);
}
