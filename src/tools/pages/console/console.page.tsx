import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ConsoleView } from '../index.js';
import type { Tone } from '../kit/components.js';
import { request } from '../kit/request.js';
import { Charts } from './charts.js';
import { nodeName, plural } from './format.js';
import { Events, Logs } from './logs.js';
import { TrafficMap } from './map.js';
import { SendForm } from './send.js';
import { Tables } from './tables.js';
import { NodeTree } from './tree.js';

const PERIOD = 1000;
const TIMEOUT = 10_000;
const MAX_LINES = 2000;
const GONE =
  'The node that serves this console does not answer. This page goes on when it does. If the node was stopped, run it again with --console and open the new link.';

interface Polled {
  /** The latest, with the log lines of all before it. */
  view?: ConsoleView;
  /** The status of the last request, if that failed. */
  failure?: number;
}

function usePolledView(node: string): Polled {
  const [polled, setPolled] = useState<Polled>({});
  useEffect(() => {
    let { view } = polled;
    let stopped = false;
    const poll = async (): Promise<void> => {
      const lines = view?.logs ?? [];
      const query = new URLSearchParams({ node, line: `${lines.at(-1)?.number ?? 0}` });
      const signal = AbortSignal.timeout(TIMEOUT);
      const { status, body } = await request<ConsoleView>(`view?${query}`, { signal });
      if (stopped) return;
      if (!body.error) view = { ...body, logs: [...lines, ...body.logs].slice(-MAX_LINES) };
      setPolled({ view, failure: body.error && status });
      setTimeout(poll, PERIOD);
    };
    void poll();
    return () => {
      stopped = true;
    };
  }, [node]);
  return polled;
}

function statusOf({ view, failure }: Polled): [state: string, Tone, text: string] {
  if (failure === 403) return ['offline', 'bad', 'Restarted: open the new link'];
  if (failure !== undefined) return ['offline', 'bad', 'Disconnected'];
  if (!view) return ['connecting', 'quiet', 'Connecting'];
  if (view.link === 'down') return ['cut', 'warn', 'Cluster link down'];
  return ['live', 'good', `Live · ${plural(view.nodes.length, 'node')}`];
}

function ConsolePage(): VNode {
  const [node, setNode] = useState('');
  const { view, failure } = usePolledView(node);
  const [state, tone, text] = statusOf({ view, failure });
  const nodes = view?.nodes ?? [];
  if (node && !nodes.some(({ id }) => id === node)) setNode('');
  return (
    <div class={`page console ${state}`}>
      <header id="top" class="row">
        <h1 class="row">
          <img src="icon.svg" alt="" width="24" height="24" />
          Verticle <span class="quiet">console</span>
        </h1>
        <nav class="grow" aria-label="Sections">
          <a href="#charts">Overview</a>
          <a href="#traffic">Traffic</a>
          <a href="#logs-panel">Logs</a>
          <a href="#send-panel">Send</a>
        </nav>
        <select
          id="node"
          aria-label="Node"
          hidden={nodes.length < 2}
          value={node}
          onInput={(event) => setNode(event.currentTarget.value)}
        >
          <option value="">All nodes</option>
          {nodes.map(({ id, hostname }) => (
            <option value={id}>{`${nodeName(id)} on ${hostname}`}</option>
          ))}
        </select>
        <p id="status" class={`badge ${tone}`} role="status" data-state={state}>
          {text}
        </p>
      </header>
      {failure !== undefined && failure !== 403 && (
        <p class="toast" role="alert">
          {GONE}
        </p>
      )}
      <aside id="tree" aria-label="Nodes, verticles and threads">
        {nodes.map((one) => (
          <NodeTree key={one.id} node={one} isOwn={one.id === view?.self} />
        ))}
      </aside>
      {view && (
        <main class="stack">
          <Charts view={view} />
          <div class="columns wide">
            <TrafficMap view={view} />
            <Events events={view.events} />
          </div>
          <Tables view={view} />
          <div class="columns wide">
            <Logs lines={view.logs} node={node} />
            <SendForm addresses={view.addresses.map(({ name }) => name)} />
          </div>
        </main>
      )}
    </div>
  );
}

render(<ConsolePage />, document.body);
