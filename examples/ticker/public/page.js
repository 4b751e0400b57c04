const list = document.querySelector('#numbers');
const bus = Verticle.connectBus('/eventbus');

bus.onState((state) => {
  document.querySelector('#state').value = state;
});

bus.consumer('randomnumber', ({ body }) => {
  list.prepend(Object.assign(document.createElement('li'), { textContent: body }));
  list.children[20]?.remove();
});
