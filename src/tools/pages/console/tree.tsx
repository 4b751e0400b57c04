import type { VNode } from 'preact';
import type { NodeView } from '../index.js';
import { Badge, type Column, Table, type Tone } from '../kit/components.js';
import { duration, megabytes, nodeName } from './format.js';

const ROOT = 0;
const SERVICES = -1;
/** A loop that is this many milliseconds late stands out. */
const SLOW = 100;
const NODE_STATES: Record<NodeView['state'], [string, Tone]> = {
  up: ['Up', 'good'],
  starting: ['Starting', 'warn'],
  stopping: ['Stopping', 'warn'],
  silent: ['Not reporting', 'bad'],
};
const INSTANCE_TONES: Record<string, Tone> = { starting: 'info', stopping: 'warn', gone: 'bad' };

type Thread = NodeView['threads'][number];

const THREAD_COLUMNS: Column<Thread>[] = [
  ['Thread', ({ name }) => name],
  ['Busy', ({ vitals, silent }) => <Load busy={silent ? 1 : (vitals?.busy ?? 0)} />],
  [
    'Delay',
    ({ vitals, silent }) =>
      silent ? <span title="It does not answer">{duration(silent)}</span> : duration(vitals?.delay),
  ],
  ['Heap', ({ vitals }) => vitals && megabytes(vitals.heapBytes)],
];

const threadAttributes = ({ id, name, vitals, silent }: Thread) => ({
  key: id,
  'data-thread': name,
  'data-state': silent ? 'blocked' : (vitals?.delay ?? 0) > SLOW ? 'slow' : 'fine',
});

function Load({ busy }: { busy: number }): VNode {
  return <progress value={busy} title={`${Math.round(busy * 100)}% busy`} />;
}

export function NodeTree({ node, isOwn }: { node: NodeView; isOwn: boolean }): VNode {
  const { id, hostname, pid, state, generation, memory, threads } = node;
  const [label, tone] = NODE_STATES[state];
  const facts = [
    `pid ${pid}`,
    generation !== undefined && `generation ${generation}`,
    memory && megabytes(memory),
  ];
  return (
    <section
      aria-label={`Node ${id}`}
      data-node={id}
      data-pid={pid}
      data-state={state}
      data-generation={generation}
    >
      <header class="row">
        <h2 title={id}>
          Node <code>{nodeName(id)}</code>
        </h2>
        <span class="note grow">{isOwn && 'this one'}</span>
        <Badge tone={tone}>{label}</Badge>
      </header>
      <p class="note">{hostname}</p>
      <p class="note">{facts.filter(Boolean).join(' · ')}</p>
      <Branch node={node} parents={[ROOT]} />
      <Branch node={node} parents={[SERVICES]} />
      {threads.length > 0 && (
        <Table columns={THREAD_COLUMNS} rows={threads} attributesOf={threadAttributes} />
      )}
    </section>
  );
}

/** The verticles that any of `parents` deployed, each name once, with a badge for each instance. */
function Branch({ node, parents }: { node: NodeView; parents: number[] }): VNode | false {
  const children = node.instances.filter(({ parent }) => parents.includes(parent));
  const items = [...new Set(children.map(({ name }) => name))].map((name) => {
    const instances = children.filter((instance) => instance.name === name);
    const badges = instances.map(({ index, thread, state }) => {
      const on = node.threads.find(({ id }) => id === thread)?.name ?? 'dead';
      const data = { title: `Instance ${index}: ${state}`, 'data-state': state, 'data-on': on };
      return (
        <span class={`badge ${INSTANCE_TONES[state] ?? 'quiet'}`} {...data}>
          {on}
        </span>
      );
    });
    return (
      <li data-verticle={name}>
        <div class="row">
          <b>{name}</b>
          {badges}
        </div>
        <Branch node={node} parents={instances.map(({ id }) => id)} />
      </li>
    );
  });
  return items.length > 0 && <ul class={parents.includes(SERVICES) ? 'quiet' : ''}>{items}</ul>;
}
