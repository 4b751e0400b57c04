import { byId, html, show, span } from './dom.js';
import { duration, megabytes, nodeName } from './format.js';

const ROOT = 0;
const SERVICES = -1;
const STATES = { up: 'Up', starting: 'Starting', stopping: 'Stopping', silent: 'Not reporting' };
/** A loop that is this many milliseconds late stands out. */
const SLOW = 100;

export function showTree({ nodes, self }) {
  show(
    byId('tree'),
    nodes.map((node) => nodeOf(node, node.id === self)),
  );
}

function nodeOf(node, own) {
  const { id, hostname, pid, state, generation, memory, threads } = node;
  const facts = [
    `pid ${pid}`,
    generation !== undefined && `generation ${generation}`,
    memory && megabytes(memory),
  ];
  return html(
    'section',
    {
      class: 'node',
      'aria-label': `Node ${id}`,
      'data-node': id,
      'data-pid': pid,
      'data-state': state,
      'data-generation': generation,
    },
    html(
      'header',
      {},
      html('h2', { title: id }, 'Node ', html('code', {}, nodeName(id))),
      own && span('note', 'this one'),
      span(`pill ${state}`, STATES[state]),
    ),
    html('p', { class: 'note' }, hostname, html('br', {}), facts.filter(Boolean).join(' · ')),
    branchOf(node, [ROOT], 'verticles'),
    branchOf(node, [SERVICES], 'verticles services'),
    threads.length > 0 &&
      html(
        'table',
        { class: 'threads' },
        html(
          'tr',
          {},
          ['Thread', 'Busy', 'Delay', 'Heap'].map((name) => html('th', {}, name)),
        ),
        threads.map(threadOf),
      ),
  );
}

/** The verticles that any of `parents` deployed, each name once, with a chip for each instance. */
function branchOf(node, parents, style) {
  const children = node.instances.filter(({ parent }) => parents.includes(parent));
  const threadName = (id) => node.threads.find((thread) => thread.id === id)?.name ?? 'dead';
  const items = [...new Set(children.map(({ name }) => name))].map((name) => {
    const instances = children.filter((instance) => instance.name === name);
    const chips = instances.map(({ index, thread, state }) =>
      html(
        'span',
        {
          class: 'chip',
          title: `Instance ${index}: ${state}`,
          'data-state': state,
          'data-on': threadName(thread),
        },
        threadName(thread),
      ),
    );
    return html(
      'li',
      { 'data-verticle': name },
      html('div', {}, html('b', { title: name }, name), span('chips', chips)),
      branchOf(
        node,
        instances.map(({ id }) => id),
      ),
    );
  });
  return items.length > 0 && html('ul', { class: style }, items);
}

function threadOf({ name, vitals, silent }) {
  const delay = silent || vitals?.delay;
  const busy = silent ? 1 : (vitals?.busy ?? 0);
  return html(
    'tr',
    { 'data-thread': name, 'data-state': silent ? 'blocked' : delay > SLOW ? 'slow' : 'fine' },
    html('td', {}, name),
    html(
      'td',
      {},
      html('progress', { value: busy.toFixed(2), title: `${Math.round(busy * 100)}% busy` }),
    ),
    html('td', { title: silent > 0 && 'It does not answer' }, duration(delay)),
    html('td', {}, vitals ? megabytes(vitals.heapBytes) : ''),
  );
}
