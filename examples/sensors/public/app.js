const MAX_POINTS = 120;

const bus = Verticle.connectBus('/eventbus');
const cards = new Map();
const clock = (time) => new Date(time).toLocaleTimeString();

class Card {
  points = [];
  #fan = false;
  #element = document.querySelector('#card').content.firstElementChild.cloneNode(true);

  constructor(device) {
    this.#find('h2').textContent = device;
    this.#find('button').addEventListener('click', () => this.#switchFan(device));
    document.querySelector('#devices').append(this.#element);
  }

  add(point) {
    this.points = [...this.points, point].slice(-MAX_POINTS);
    this.#showFan(point.fan ?? this.#fan);
    this.#draw();
  }

  #find(selector) {
    return this.#element.querySelector(selector);
  }

  #showFan(on) {
    this.#fan = on;
    this.#element.classList.toggle('cooling', on);
    this.#find('button').textContent = on ? 'Turn fan off' : 'Turn fan on';
  }

  async #switchFan(device) {
    const on = !this.#fan;
    try {
      await bus.request('sensors.fan', { device, on });
      this.#showFan(on);
      this.#find('.note').textContent = `Command sent at ${clock(Date.now())}`;
    } catch (error) {
      this.#find('.note').textContent = `Not sent: ${error.message}`;
    }
  }

  #draw() {
    const { points } = this;
    const [first, last] = [points[0], points.at(-1)];
    const values = points.map(({ celsius }) => celsius);
    const low = Math.floor(Math.min(...values) - 0.5);
    const high = Math.ceil(Math.max(...values) + 0.5);
    const line = points.map(({ time, celsius }) => {
      const x = 100 - (100 * (last.time - time)) / (last.time - first.time || 1);
      return `${x},${(100 * (high - celsius)) / (high - low)}`;
    });
    this.#find('polyline').setAttribute('points', line.join(' '));
    this.#find('polygon').setAttribute(
      'points',
      line.length > 1 ? `0,100 ${line.join(' ')} 100,100` : '',
    );
    this.#find('.last').setAttribute('d', `M${line.at(-1)}h0`);
    for (const [index, value] of [high, (high + low) / 2, low].entries()) {
      this.#find('.scale').children[index].textContent = `${value}°`;
    }
    this.#find('.value').textContent = last.celsius.toFixed(1);
    this.#find('.span').textContent = `${clock(first.time)} – ${clock(last.time)}`;
  }
}

function show(point) {
  if (!cards.has(point.device)) cards.set(point.device, new Card(point.device));
  cards.get(point.device).add(point);
}

const live = bus.consumer('sensors.point', ({ body }) => show(body));

bus.onState(async (state) => {
  if (state === 'open') {
    // The history holds all that came live before it, and whatever was missed while away.
    await live.ready;
    const { body } = await bus.request('sensors.history', null);
    for (const card of cards.values()) card.points = [];
    body.forEach(show);
  }
  const label = document.querySelector('#state');
  label.className = bus.state;
  label.textContent = bus.state === 'open' ? 'live' : bus.state;
});

const { port } = await (await fetch('/broker.json')).json();
for (const place of document.querySelectorAll('.port')) place.textContent = port;
