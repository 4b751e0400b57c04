const $ = (selector, within = document) => within.querySelector(selector);
const dates = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

let visitor = null;

async function api(method, path, body) {
  const response = await fetch(`api/${path}`, { method, body });
  if (response.status === 401) showVisitor(null);
  if (!response.ok) throw new Error((await response.json()).error.message);
  return response.status === 204 ? null : response.json();
}

/** Runs an action, and shows why if it fails. */
async function attempt(action) {
  $('#problem').hidden = true;
  try {
    await action();
  } catch (error) {
    Object.assign($('#problem'), { textContent: error.message, hidden: false });
  }
}

function showVisitor(who) {
  visitor = who;
  $('#sign-in').hidden = Boolean(who);
  $('#account').hidden = $('#drop').hidden = !who;
  $('#name').textContent = who?.name ?? '';
  refresh();
}

function refresh() {
  for (const card of $('#wall').children) {
    $('button', card).hidden = card.dataset.author !== visitor?.id;
  }
  $('#empty').hidden = $('#wall').children.length > 0;
}

function cardOf({ id, file, title, author, addedAt }) {
  const card = $('figure', $('#card').content).cloneNode(true);
  card.id = id;
  card.dataset.author = author.id;
  Object.assign($('img', card), { src: `pictures/${file}`, alt: title });
  $('strong', card).textContent = title;
  $('span', card).textContent = `${author.name} · ${dates.format(addedAt)}`;
  $('button', card).onclick = () => attempt(() => api('DELETE', `pictures/${id}`));
  return card;
}

/** The server greets once it is subscribed, so a list that is fetched then misses nothing. */
async function apply({ instance, instances, added, removed }) {
  if (instance) {
    $('#wall').replaceChildren(...(await api('GET', 'pictures')).map(cardOf));
    $('#link').textContent = `Live from instance ${instance} of ${instances}`;
    $('#link').className = 'live';
  }
  if (added && !document.getElementById(added.id)) $('#wall').prepend(cardOf(added));
  if (removed) document.getElementById(removed)?.remove();
  refresh();
}

function connect() {
  const socket = new WebSocket(new URL('live', location.href.replace(/^http/, 'ws')));
  let applied = Promise.resolve();
  socket.onmessage = ({ data }) => {
    applied = applied.then(() => apply(JSON.parse(data))).catch(() => socket.close());
  };
  socket.onclose = () => {
    Object.assign($('#link'), { textContent: 'Reconnecting…', className: '' });
    setTimeout(connect, 500 + Math.random() * 1000);
  };
}

$('#sign-in').onsubmit = (event) => {
  event.preventDefault();
  attempt(async () => showVisitor(await api('POST', 'session', new FormData(event.target))));
};

$('#sign-out').onclick = () => attempt(async () => showVisitor(await api('DELETE', 'session')));

$('#drop input').onchange = ({ target }) =>
  attempt(async () => {
    const files = [...target.files];
    target.value = '';
    for (const file of files) {
      const form = new FormData();
      form.set('picture', file);
      await api('POST', 'pictures', form);
    }
  });

connect();
attempt(async () => showVisitor(await api('GET', 'session')));
