const port = await (await fetch('port.json')).json();
const eventBus = new EventBus(`http://${location.hostname}:${port}/eventbus`);
const state = document.querySelector('#state');

eventBus.onopen = () => {
  state.value = 'open';
  eventBus.registerHandler('randomnumber', (_error, message) => {
    const list = document.querySelector('#numbers');
    list.prepend(Object.assign(document.createElement('li'), { textContent: message.body }));
    list.children[20]?.remove();
  });
};

eventBus.onclose = () => {
  state.value = 'closed';
};
