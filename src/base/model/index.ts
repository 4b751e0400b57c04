export type * from './definition.js';
export { entity, field, model, parent } from './definition.js';
export type * from './description.js';
