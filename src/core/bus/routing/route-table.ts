import type { Metadata } from '../envelope.js';
import type { HostId } from '../transport/peer.js';
import type { Registration, RegistryChange } from './registry.js';
import type { Route } from './route.js';

interface AddressRoutes {
  readonly all: Set<Route>;
  /** Those of `all` that get messages now; worked out again after a change. */
  active: Route[] | undefined;
  turn: number;
}

const NONE: readonly Route[] = [];

/** Every consumer that this thread knows of, and whose turn it is. */
export class RouteTable {
  readonly #byAddress = new Map<string, AddressRoutes>();
  readonly #byHost = new Map<HostId, Map<number, Route>>();
  /** The generation that gets messages. A newer one, still starting, talks among itself. */
  current = 0;
  /** While other nodes cannot be reached, every send prefers this one. */
  linkUp = true;
  /** Addresses whose consumers were given up while the link was down. */
  stranded: ReadonlySet<string> = new Set();

  constructor(private readonly ownGeneration: number = 0) {}

  get(host: HostId, id: number): Route | undefined {
    return this.#byHost.get(host)?.get(id);
  }

  onHost(host: HostId): Route[] {
    return [...(this.#byHost.get(host)?.values() ?? [])];
  }

  all(): Route[] {
    return [...this.#byHost.values()].flatMap((routes) => [...routes.values()]);
  }

  consumers(): Registration[] {
    return this.all().map(({ consumer }) => consumer);
  }

  /** What a new thread must know. */
  snapshot(): RegistryChange[] {
    return [
      { type: 'promote', generation: this.current },
      { type: 'link', up: this.linkUp, stranded: [...this.stranded] },
      ...this.consumers().map((consumer) => ({ type: 'add' as const, consumer })),
    ];
  }

  add(route: Route): void {
    const { address, host, id } = route.consumer;
    this.#byHost.set(host, (this.#byHost.get(host) ?? new Map<number, Route>()).set(id, route));
    const entry = this.#byAddress.get(address) ?? { all: new Set(), active: undefined, turn: 0 };
    this.#byAddress.set(address, entry);
    entry.all.add(route);
    entry.active = undefined;
  }

  remove(route: Route): void {
    const { address, host, id } = route.consumer;
    const onHost = this.#byHost.get(host);
    if (onHost?.delete(id) && onHost.size === 0) this.#byHost.delete(host);
    const entry = this.#byAddress.get(address);
    if (!entry) return;
    entry.all.delete(route);
    entry.active = undefined;
    if (entry.all.size === 0) this.#byAddress.delete(address);
  }

  promote(generation: number): void {
    this.current = generation;
    for (const entry of this.#byAddress.values()) entry.active = undefined;
  }

  /** The consumers that a publish reaches. */
  everyone(address: string, metadata: Metadata | undefined): readonly Route[] {
    const entry = this.#byAddress.get(address);
    return entry ? this.#candidates(entry, metadata) : NONE;
  }

  /** The next consumer in turn that has room, or just the next if none has. */
  next(address: string, metadata: Metadata | undefined): Route | undefined {
    const entry = this.#byAddress.get(address);
    if (!entry) return undefined;
    let routes = this.#candidates(entry, metadata);
    if (metadata?.near || !this.linkUp) routes = nearest(routes);
    if (routes.length < 2) return routes[0];
    for (let tried = 0; ; tried++) {
      const turn = entry.turn % routes.length;
      entry.turn = turn + 1;
      const route = routes[turn] as Route;
      if (route.hasRoom || tried === routes.length) return route;
    }
  }

  #candidates(entry: AddressRoutes, metadata: Metadata | undefined): readonly Route[] {
    entry.active ??= this.#visible([...entry.all]);
    return metadata?.localOnly ? entry.active.filter((route) => route.onThisNode) : entry.active;
  }

  /** One generation only, so that nothing is heard twice. An old one keeps addresses of its own. */
  #visible(routes: Route[]): Route[] {
    const wanted = Math.max(this.current, this.ownGeneration);
    const newest = routes.reduce((best, { consumer: { generation = -1 } }) => {
      return generation <= wanted && generation > best ? generation : best;
    }, -1);
    return routes.filter(({ consumer }) => (consumer.generation ?? newest) === newest);
  }
}

function nearest(routes: readonly Route[]): readonly Route[] {
  const here = routes.filter((route) => route.onThisNode);
  return here.length > 0 ? here : routes;
}
