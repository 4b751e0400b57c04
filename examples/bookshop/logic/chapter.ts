import type { ChapterHooks } from '../generated/index.js';

// Add hooks such as beforeCreate and afterUpdate, or take over an operation such as delete.
export default {} satisfies ChapterHooks;
