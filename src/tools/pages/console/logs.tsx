import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ConsoleEvent, ConsoleView } from '../index.js';
import { optionsOf, Panel, type Tone } from '../kit/components.js';
import { clock, nodeName } from './format.js';

const MAX_SHOWN = 300;
const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'];
const LEVEL_TONES: Tone[] = ['quiet', 'quiet', 'info', 'warn', 'bad', 'bad'];
const FILTERS = {
  trace: 'All levels',
  info: 'Info and up',
  warn: 'Warnings and up',
  error: 'Errors',
};
const EVENTS: Record<ConsoleEvent['type'], [string, Tone]> = {
  reload: ['Reloaded', 'accent'],
  'failed-reload': ['Reload failed', 'bad'],
  death: ['Thread died', 'bad'],
  restart: ['Restart', 'good'],
  join: ['Node joined', 'info'],
  leave: ['Node left', 'warn'],
  link: ['Cluster link', 'info'],
};

type Line = ConsoleView['logs'][number];

const rankOf = (level: string): number => Math.max(LEVELS.indexOf(level), 0);

export function Logs({ lines, node }: { lines: Line[]; node: string }): VNode {
  const [search, setSearch] = useState('');
  const [least, setLeast] = useState('trace');
  const [paused, setPaused] = useState<Line[] | undefined>(undefined);
  const matches = ({ message, verticle, thread, traceId, detail }: Line): boolean =>
    [message, verticle, thread, traceId, detail].join('\n').toLowerCase().includes(search);
  const shown = (paused ?? lines)
    .filter((line) => (!node || line.node === node) && rankOf(line.level) >= rankOf(least))
    .filter(matches)
    .sort((a, b) => b.time - a.time || b.number - a.number)
    .slice(0, MAX_SHOWN);
  const controls = (
    <>
      <input
        id="log-search"
        type="search"
        placeholder="Text or trace id"
        aria-label="Filter the logs"
        onInput={(event) => setSearch(event.currentTarget.value.toLowerCase())}
      />
      <select
        id="log-level"
        aria-label="Least level"
        onInput={(event) => setLeast(event.currentTarget.value)}
      >
        {optionsOf(FILTERS)}
      </select>
      <button
        id="log-pause"
        type="button"
        aria-pressed={Boolean(paused)}
        onClick={() => setPaused(paused ? undefined : lines)}
      >
        Pause
      </button>
    </>
  );
  return (
    <Panel id="logs-panel" title="Logs" aside={controls}>
      <div id="logs" role="log" aria-live="off">
        {shown.map((line) => (
          <LogRow key={line.number} {...line} />
        ))}
        {shown.length === 0 && <p class="empty quiet">No lines to show.</p>}
      </div>
    </Panel>
  );
}

function LogRow({ time, level, node, thread, verticle, message, traceId, detail }: Line): VNode {
  const about = [message, `node ${node}, thread ${thread}`, traceId && `trace ${traceId}`, detail];
  return (
    <details data-level={level} data-node={node}>
      <summary>
        <time class="note">{clock(time)}</time>
        <span class={`caps ${LEVEL_TONES[rankOf(level)]}`}>{level}</span>
        <span class="note">{`${nodeName(node)} ${verticle ?? thread}`}</span>
        <code class="message">{message}</code>
      </summary>
      <pre>{about.filter(Boolean).join('\n')}</pre>
    </details>
  );
}

export function Events({ events }: { events: ConsoleEvent[] }): VNode {
  const none = 'Nothing so far. Reloads, dead threads and nodes that come or go appear here.';
  return (
    <Panel title="Events">
      <ol id="events">
        {events.map(({ type, time, node, text }) => (
          <li data-type={type} data-node={node}>
            <div class="row">
              <b class={`dot ${EVENTS[type][1]}`}>{EVENTS[type][0]}</b>
              <code class="note grow">{nodeName(node)}</code>
              <time class="note">{clock(time)}</time>
            </div>
            <p class="note">{text}</p>
          </li>
        ))}
        {events.length === 0 && <li class="quiet">{none}</li>}
      </ol>
    </Panel>
  );
}
